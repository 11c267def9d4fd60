# Every figure in a few minutes on a laptop. docs/configuration.md explains the keys.
studies:
  mean_field: {points: 100, t_max: 1e6}
  critical_points: {relative_tolerance: 3e-3, budget: 60}
  phase_diagrams:
    D: [0.01, 0.02, 0.04, 0.07, 0.1, 0.2, 0.3, 0.6, 1]
    mu: [0.3, 0.35, 0.4, 0.5, 0.7, 1, 2]
    relative_tolerance: 0.01
    budget: 30
  spreading: {t_max: 3000, realizations: 16000, points: 5, spacing: 0.005, window: 2, t_min: 300}
  fractal: {t_max: 8000, realizations: 2000, smallest_size: 50}
  subcritical:
    distances: [0.035, 0.05, 0.07, 0.1, 0.15, 0.22, 0.33]
    effective_from: 0.05
    realizations: 4000
    t_max: 1e6
  clusters: {time_factor: 1}
  velocity:
    distances: [0.03, 0.045, 0.07, 0.1, 0.15, 0.22]
    t_max: 4000
    front_time: 350
    realizations: 64
    D: [0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1]
    inset_t_max: 1000

  time_step: {D: [0.02, 0.1], dt: [0.1, 0.2, 0.4], relative_tolerance: 2e-3, budget: 60}
  dilution:
    D: 0.1
    dilution: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    relative_tolerance: 0.01
    budget: 30
    exponents_at: 0.4
    exponents: {t_max: 3000, realizations: 4000, points: 5, spacing: 0.005, window: 2, t_min: 300}
  nonlinear:
    D: 0.02
    mu: 20
    relative_tolerance: 0.02
    budget: 150
    exponents: {t_max: 1500, realizations: 600, points: 3, spacing: 0.02, window: 2, t_min: 150}
  bystander: {w: 0.15, radius: 10, reach: 25, doses: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1], t_max: 1e5, realizations: 10000}
  front_speed:
    w: [0.14, 0.2, 0.3, 0.5, 1, 2]
    at_D: 0.1
    D: [0.03, 0.1, 0.3, 1, 3]
    at_w: 0.3
    t_max: 400
    realizations: 64
