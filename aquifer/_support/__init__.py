"""What is not our subject: atomic files, the process pool, arguments, and users' functions."""
