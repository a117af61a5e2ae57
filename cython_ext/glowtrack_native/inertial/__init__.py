"""IMU samples, and the filter that they drive."""
