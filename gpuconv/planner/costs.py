"""The cost model's constants: nanoseconds for each unit of work that model.py counts.

`python -m bench.calibrate` measures and prints them. Those of `cpu` and `numpy` were measured on two
cores of an AMD EPYC. Those of `cuda` are estimates from memory bandwidth and launch latency: they
have not been measured on any GPU.
"""

NANOSECONDS: dict[str, dict[str, dict[str, float]]] = {
    "cpu": {
        "direct": {
            "call": 5e5,
            "input": 20,
            "dense_pair": 0.6,
            "sparse_pair": 3,
            "limb_product": 0.5,
            "term": 15,
            "term_word": 4,
        },
        "fft": {"call": 1e6, "input": 10, "transform": 4, "multiplication": 0.3, "entry_word": 3, "term": 8},
        "peel": {
            "call": 5e6,
            "input": 60,
            "transform": 12,
            "multiplication": 1,
            "term": 120,
            "term_word": 30,
        },
    },
    "numpy": {
        "direct": {
            "call": 1e6,
            "input": 500,
            "dense_pair": 120,
            "sparse_pair": 150,
            "limb_product": 100,
            "term": 1500,
            "term_word": 100,
        },
        "fft": {
            "call": 2e6,
            "input": 500,
            "transform": 30,
            "multiplication": 2,
            "entry_word": 100,
            "term": 1500,
        },
        "peel": {
            "call": 2e7,
            "input": 1000,
            "transform": 60,
            "multiplication": 5,
            "term": 4000,
            "term_word": 1000,
        },
    },
    "cuda": {
        "direct": {
            "call": 5e5,
            "input": 1,
            "dense_pair": 1.5,
            "sparse_pair": 1.5,
            "limb_product": 0.05,
            "term": 0.2,
            "term_word": 0.1,
        },
        "fft": {
            "call": 1e6,
            "input": 0.5,
            "transform": 0.1,
            "multiplication": 0.03,
            "entry_word": 0.1,
            "term": 0.2,
        },
        "peel": {"call": 8e6, "input": 2, "transform": 0.3, "multiplication": 0.1, "term": 4, "term_word": 1},
    },
}
