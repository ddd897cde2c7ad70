def field(points, theta):
    return theta[0] ** 2 + 0 * points[:, 0]
