from tests.service.test_engine import bench

__all__ = ["bench"]
