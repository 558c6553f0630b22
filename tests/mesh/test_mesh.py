import pickle

import numpy as np
from helpers import shuffled

import whitneyfe as wf


def test_meshes_and_fields_pickle_without_their_caches():
    mesh = shuffled(wf.Mesh.box(3, 4))
    bare = len(pickle.dumps(mesh))
    u = wf.project(lambda x: x, mesh, 2, 2)
    expected = u([[0.1, 0.2, 0.3]])
    assert len(pickle.dumps(mesh)) == bare
    assert np.array_equal(pickle.loads(pickle.dumps(u))([[0.1, 0.2, 0.3]]), expected)
