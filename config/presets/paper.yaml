# At least the paper's statistics. docs/configuration.md explains the keys.
studies:
  mean_field: {points: 200, t_max: 1e6}
  critical_points: {relative_tolerance: 8e-4, budget: 300}
  phase_diagrams:
    D: [0.01, 0.014, 0.02, 0.04, 0.07, 0.1, 0.2, 0.3, 0.6, 1, 2]
    mu: [0.3, 0.35, 0.4, 0.5, 0.7, 1, 1.4, 2]
    relative_tolerance: 3e-3
    budget: 120
  spreading: {t_max: 5000, realizations: 72000, points: 7, spacing: 0.0014, window: 2, t_min: 500}
  fractal: {t_max: 20000, realizations: 8000, smallest_size: 50}
  subcritical:
    distances: [0.015, 0.022, 0.035, 0.05, 0.07, 0.1, 0.15, 0.22, 0.33]
    effective_from: 0.05
    realizations: 8000
    t_max: 4e6
  clusters: {time_factor: 1}
  velocity:
    distances: [0.015, 0.022, 0.033, 0.05, 0.075, 0.11, 0.16]
    t_max: 8000
    front_time: 800
    realizations: 128
    D: [0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1]
    inset_t_max: 2000

  time_step: {D: [0.02, 0.1], dt: [0.1, 0.2, 0.3, 0.4], relative_tolerance: 1.2e-3, budget: 200}
  dilution:
    D: 0.1
    dilution: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    relative_tolerance: 5e-3
    budget: 100
    exponents_at: 0.4
    exponents: {t_max: 5000, realizations: 12000, points: 5, spacing: 0.003, window: 2, t_min: 500}
  nonlinear:
    D: 0.02
    mu: 20
    relative_tolerance: 0.02
    budget: 300
    exponents: {t_max: 3000, realizations: 1000, points: 3, spacing: 0.01, window: 2, t_min: 300}
  bystander: {w: 0.15, radius: 10, reach: 25, doses: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1], t_max: 1e5, realizations: 50000}
  front_speed:
    w: [0.14, 0.2, 0.3, 0.5, 1, 2]
    at_D: 0.1
    D: [0.03, 0.1, 0.3, 1, 3]
    at_w: 0.3
    t_max: 600
    realizations: 64
