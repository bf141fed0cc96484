"""Pose graphs in the text formats of g2o, TORO and their relatives."""
