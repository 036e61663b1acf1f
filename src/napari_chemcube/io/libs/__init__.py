def claims(path):
    return False
