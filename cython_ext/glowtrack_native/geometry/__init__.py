"""Cameras, small algebra, Horn's fit, P3P, and the Kalman and particle filters."""
