"""What theory predicts, for comparison with the simulations."""
