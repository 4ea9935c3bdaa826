"""The layered wavelet coder PSWIC, and its layers as plain bits."""
