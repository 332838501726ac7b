"""The paper's robot, a KUKA iiwa with a Schunk WSG 50, behind Drake's LCM drivers, and a stand-in for them."""
