"""The general models. All but `training` is frozen, since saved models rely on it."""
