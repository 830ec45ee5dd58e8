# The paper's cart and pole, moving as real ones do.
name: cartpole_si
angle_unit: radians
