"""Results for other programs: particles' paths, linear systems and pictures."""
