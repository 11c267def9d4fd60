# From F. P. Faria and R. Dickman, "An epidemic process mediated by a decaying diffusing signal",
# arXiv:1205.6989. Nothing here starts, steers or stands in for a measurement.

# The stated parameters of figures, as changes to the base set.
parameters:
  mean_field: {mu: 0.2}
  uniform_evolution_w: [0.13, 0.134]
  diffusive_evolution_w: 0.2
  jump_mu: [10, 20]  # the caption's value, and the one that gives its numbers
  jump_signal: 0.01
  # The paper gives no step for this set; 0.08 is just inside the stability limit.
  second_set: {D: 2.94, decay: 0.1, mu: 0.79, nu: 0.51, w_ts: 0.0079, w_tr: 0.0079, w_ds: 0.0079, w_dr: 0.0079, dt: 0.08}
  cluster_time: 2000
  growth_w: [0.13, 0.16]
  growth_times: [100, 200, 500, 1000]
  velocity_inset_w: 0.15

# For comparison, by the ids of summary.json, in the paper's notation.
values:
  w_c: "0.2972(1)"
  theta: "0.573(5)"
  delta: "0.096(1)"
  z_sp: "1.768(2)"
  w_c_D0.1: "0.1205(5)"
  w_c_D0.1_velocity: "0.1206(1)"
  w_c_D0.3: "0.0812"
  w_c_uniform: "0.045(1)"
  w_c_second_set: "3.15(5)e-3"
  w_c_over_mft: "5"
  fractal_dimension: "1.91(2)"
  gyration_slope: "0.525(6)"
  lifetime_effective: "1.52(2)"
  size_effective: "2.69(3)"
  radius_effective: "1.29(3)"
  velocity_area_exponent: "0.178(15)"
  velocity_front_exponent: "0.18(4)"
  growth_ratio_w0.13: "1.08"
  growth_ratio_w0.16: "1.33"
  mft_w_c_simple: "2/15"
  mft_w_c_diffusive: "0.19587"
  mft_w_c_simple_uniform: "2/45"
  mft_w_c_simple_second_set: "2.29e-3"
  mft_w_c_diffusive_second_set: "2.31e-3"
  jump_w: "0.15335"
  jump_below: "0.16"
  jump_above: "0.998"

# Where we differ, and what we found. They describe the paper preset.
remarks:
  w_c: &lower >-
    Ours is 0.4 to 0.5% lower, by two different methods. The step moves w_c by about 1.7% between
    Δt = 0.4 and 0, so a small difference in the scheme would be enough. We have not found one.
  w_c_base: *lower
  z_sp: >-
    The errors of these four include the shift from the early fits. By its statistical error alone
    z_sp is 3.0σ below theory, on the side to which corrections to scaling push it.
  early_z_sp: >-
    The early fits show the bias from corrections to scaling. They are checks, not estimates.
  w_c_D0.1: &step >-
    Ours is 1.7% lower at Δt = 0.4. It rises as the step falls, which closes most of the gap, and
    the paper says that it used smaller steps at large 𝒟.
  w_c_D0.1_velocity: *step
  growth_ratio_w0.13: &ratio This follows from the difference in w_c at 𝒟 = 0.1.
  growth_ratio_w0.16: *ratio
  w_c_uniform: Theory is the exact threshold of the branching process at Δt = 0.4.
  w_c_second_set: The paper gives no step. We use 0.08, near the largest that is stable.
  fractal_dimension_plain: &plain >-
    A straight line takes in small clusters, and those still growing, and is biased by more than
    this small error.
  gyration_slope: *plain
  lifetime_effective: &effective >-
    Effective exponents, which depend on the range of w and on w_c. Measured from the paper's
    higher w_c, the same data give slopes about 4% steeper, which is half of the gap or more.
  size_effective: *effective
  radius_effective: *effective
  velocity_area_exponent: &velocity >-
    Effective exponents, as the slope grows with the distance from w_c; the corrected fits are the
    ones to hold against theory. Measured from the paper's higher w_c, the same data give slopes
    lower by 0.1 or more.
  velocity_front_exponent: *velocity
  velocity_D_exponent: >-
    At w = 0.15 a larger 𝒟 also moves the system further from its transition. The speed over √𝒟
    is still rising at 𝒟 = 1, ever more slowly.
  jump_w_mu10: The paper's caption says μ = 10, but its numbers are those of μ = 20.
  jump_below_mu20: &steep >-
    Both branches are steep here, so these depend on the resolution in w, which is 1e-5 for us.
  jump_above_mu20: *steep
