# Just enough to exercise every step, for tests. Its numbers mean little.
studies:
  mean_field: {points: 8, t_max: 1e6}
  critical_points: {relative_tolerance: 0.08, budget: 5}
  phase_diagrams: {D: [0.02, 0.1], mu: [0.5, 1], relative_tolerance: 0.2, budget: 5}
  spreading: {t_max: 800, realizations: 2000, points: 3, spacing: 0.02, window: 2, t_min: 60}
  fractal: {t_max: 2000, realizations: 500, smallest_size: 10}
  subcritical: {distances: [0.12, 0.17, 0.24, 0.33], effective_from: 0.1, realizations: 256, t_max: 1e5}
  clusters: {time_factor: 0.2}
  velocity: {distances: [0.2, 0.3, 0.4], t_max: 400, front_time: 100, realizations: 64, D: [0.1, 0.3], inset_t_max: 200}

  time_step: {D: [0.02], dt: [0.2, 0.4], relative_tolerance: 0.2, budget: 8}
  dilution:
    D: 0.1
    dilution: [0.4, 0.95]
    relative_tolerance: 0.2
    budget: 5
    exponents_at: 0.4
    exponents: {t_max: 500, realizations: 1000, points: 3, spacing: 0.03, window: 2, t_min: 60}
  nonlinear:
    D: 0.02
    mu: 20
    relative_tolerance: 0.2
    budget: 30
    exponents: {t_max: 300, realizations: 200, points: 3, spacing: 0.03, window: 2, t_min: 50}
  bystander: {w: 0.25, radius: 5, reach: 10, doses: [0.1, 1], t_max: 1e4, realizations: 128}
  front_speed: {w: [0.2, 0.5], at_D: 0.1, D: [0.1, 0.3], at_w: 0.3, t_max: 100, realizations: 64}
