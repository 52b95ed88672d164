from tests.service.bench import bench

__all__ = ["bench"]
