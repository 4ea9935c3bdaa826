from .protection import expected_mse as expected_mse
