"""A researcher's own embedding or estimator, and how each takes the place of a built-in one."""

import importlib
import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from star.core.embeddings.compression import Compression
from star.core.embeddings.embedding import Embedder, FittedEmbedding, Summaries
from star.core.estimators.architecture import Architecture, load_state, state_arrays
from star.core.estimators.ratio import RatioEstimator
from star.core.requests import Features
from star.core.sets import Sets
from star.core.simulations import Simulations
from star.errors import ConfigError, StarError
from star.seeding import stream

_DEFINED: dict[str, type] = {}  # in this process, so that a notebook's classes can be named too
_PILOT_SETS, _ALL = 32, 2**62
_LIKELY_LENGTH = 100


class _Named:
    """A run builds its own instances, from the class's name and the arguments that it was given."""

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _DEFINED[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        vars(instance)["_arguments"] = args, kwargs
        return instance


class Embedding(_Named):
    """Subclass it to summarise a catalogue in your own way.

    The constructor's arguments must be numbers, text, or lists of them. ln N is added to the
    summaries for you, and they are standardised.
    """

    catalogues = 200
    """How many simulations `fit` is given, if the round can afford them."""

    def __init__(self) -> None:
        pass

    def fit(
        self, theta: np.ndarray, catalogues: list[np.ndarray], rng: np.random.Generator
    ) -> None:
        """Optional: learn from `catalogues`, simulated at `theta` [catalogue, parameter].

        It is called on a new instance in every round, with simulations that the estimator never
        sees. Keep what it learns in attributes that are NumPy arrays or numbers, or in PyTorch
        modules that the constructor has made.
        """

    def __call__(self, catalogue: np.ndarray) -> np.ndarray:
        """A vector of fixed length for `catalogue` [N, column]. N varies, and may be 0."""
        raise NotImplementedError("define __call__(catalogue)")


class Estimator(_Named, nn.Module):
    """Subclass it to model q(u | s), the density of the whitened parameters given the summaries.

    It is trained by maximum likelihood, and the round's proposal is divided out for you. The
    constructor's arguments must be numbers, text, or lists of them.
    """

    def build(self, parameters: int, summaries: int) -> None:
        """Make the layers, for so many parameters and summaries."""
        raise NotImplementedError("define build(parameters, summaries)")

    def log_prob(self, u: Tensor, s: Tensor) -> Tensor:
        """The normalised ln q [B] of `u` [B, parameter], given `s` [B, summary]."""
        raise NotImplementedError("define log_prob(u, s)")

    def sample(self, s: Tensor) -> Tensor:
        """One draw [B, parameter] for each row of `s`, from PyTorch's own generator."""
        raise NotImplementedError("define sample(s)")


def config_of(key: str, part: Any, base: type) -> dict[str, Any]:
    """The `_target_` and the options of `part`, an instance or a subclass of `base`."""
    kind, (args, kwargs) = part, ((), {})
    if isinstance(part, base):
        kind, (args, kwargs) = type(part), vars(part)["_arguments"]
    if not (inspect.isclass(kind) and issubclass(kind, base)):
        raise ConfigError(f"{key}: must be a star.{base.__name__}, but is a {type(part).__name__}")
    names = list(inspect.signature(kind.__init__).parameters)[1:]
    target = f"{kind.__module__}.{kind.__qualname__}"
    _DEFINED[target] = kind
    return {"_target_": target, **dict(zip(names, args, strict=False)), **kwargs}


@dataclass(frozen=True)
class Recipe:
    """A user's class, and its arguments. `key` is the setting that names them."""

    key: str
    target: str
    kind: type
    options: dict[str, Any]

    @classmethod
    def of(cls, key: str, config: Mapping[str, Any], base: type) -> "Recipe":
        """Nothing but a subclass of `base` is ever called from a config."""
        target = str(config.get("_target_"))
        module, _, name = target.rpartition(".")
        kind = _DEFINED.get(target)
        if kind is None and module and not module.startswith(".") and "__main__" not in module:
            try:
                kind = getattr(importlib.import_module(module), name, None)
            except Exception as error:
                raise ConfigError(
                    f"{key}._target_: cannot import {module} ({type(error).__name__}: {error}). "
                    "Name the folder that holds it with --config-dir, or install it"
                ) from error
        if not (inspect.isclass(kind) and issubclass(kind, base)):
            raise ConfigError(
                f"{key}._target_: {target} is not a subclass of star.{base.__name__} that can be "
                "imported here"
            )
        recipe = cls(key, target, kind, {k: v for k, v in config.items() if k != "_target_"})
        recipe.build()
        return recipe

    @property
    def config(self) -> dict[str, Any]:
        return {"_target_": self.target, **self.options}

    def build(self) -> Any:
        with self.blamed("its constructor"), torch.random.fork_rng([]):
            torch.manual_seed(0)
            return self.kind(**self.options)

    def error(self, what: str) -> ConfigError:
        return ConfigError(f"{self.key}: {self.target} {what}")

    @contextmanager
    def blamed(self, where: str) -> Iterator[None]:
        try:
            yield
        except StarError:
            raise
        except Exception as error:
            raise self.error(f"raised {type(error).__name__} in {where}: {error}") from error


@dataclass(frozen=True)
class CustomFeatures:
    """The embedding with its fitted `state`. Its values are scaled, to fit single precision."""

    recipe: Recipe
    state: dict[str, np.ndarray]
    centre: np.ndarray
    scale: np.ndarray
    _embedding: Embedding = field(init=False, compare=False)
    sums = 0

    def __post_init__(self) -> None:
        embedding = self.recipe.build()
        for name, value in list(vars(embedding).items()):
            if isinstance(value, nn.Module):
                own = {
                    k.partition(".")[2]: v
                    for k, v in self.state.items()
                    if k.startswith(name + ".")
                }
                load_state(value.eval(), own)
        for name, value in self.state.items():
            if "." not in name:
                setattr(embedding, name, value if value.ndim else value.item())
        object.__setattr__(self, "_embedding", embedding)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self.recipe, self.state, self.centre, self.scale)

    def count(self, objects: np.ndarray) -> int:
        return len(objects)

    def __len__(self) -> int:
        return len(self.centre)

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        vector = _vector(self.recipe, self._embedding, objects, len(self))
        return ((vector - self.centre) / self.scale).clip(-1e15, 1e15)


@dataclass(frozen=True)
class FittedCustom(FittedEmbedding):
    def compress(
        self, pooled: np.ndarray, sizes: np.ndarray, u: np.ndarray, ridge: float
    ) -> tuple[Summaries, np.ndarray]:
        return Compression.of_statistics(pooled, sizes)


@dataclass(frozen=True)
class CustomEmbedder(Embedder):
    recipe: Recipe

    def most_features(self, columns: int, parameters: int) -> int:
        return _LIKELY_LENGTH

    def fit(self, simulations: Simulations) -> FittedCustom:
        recipe, embedding, rng = self.recipe, self.recipe.build(), stream(simulations.seed, "own")
        _, sizes, sets = simulations.thinned(_PILOT_SETS, _ALL)
        if type(embedding).fit is not Embedding.fit:
            theta, _, catalogues = simulations.for_embedding(embedding.catalogues, _ALL)
            with recipe.blamed("fit"), torch.random.fork_rng([]):
                torch.manual_seed(int(rng.integers(2**63)))
                embedding.fit(theta, [catalogue.astype(float) for catalogue in catalogues], rng)
        state: dict[str, np.ndarray] = {}
        for name, value in vars(embedding).items():
            if isinstance(value, nn.Module):
                state |= {f"{name}.{k}": v for k, v in state_arrays(value.eval()).items()}
            elif isinstance(value, np.ndarray | np.number | float | int) and _is_real(value):
                state[name] = np.asarray(value)
        length = len(_vector(recipe, embedding, sets[0]))
        vectors = np.array([_vector(recipe, embedding, objects, length) for objects in sets])
        spread = vectors.std(0)
        features = CustomFeatures(recipe, state, vectors.mean(0), np.where(spread > 0, spread, 1))
        try:
            same = np.allclose(features(sets[0]), (vectors[0] - features.centre) / features.scale)
        except (ConfigError, RuntimeError):
            same = False
        if not same:
            raise recipe.error(
                "gives another vector once it is rebuilt from its attributes. It must draw no "
                "random numbers, and keep what `fit` learns as arrays of numbers, or in PyTorch "
                "modules that its constructor makes"
            )
        return FittedCustom(features, float(sizes.mean()))


class _Density(RatioEstimator):
    """A user's density as a ratio: r̂ = q(u | s) / p(u)."""

    exact_proposal = True

    def __init__(self, recipe: Recipe, d: int, summaries: int) -> None:
        super().__init__([d])
        self._recipe, self.density = recipe, recipe.build()
        self.register_buffer("summary_size", torch.tensor(summaries))
        with recipe.blamed("build"):
            self.density.build(d, summaries)
        if not list(self.density.parameters()):
            raise recipe.error("has no weights to train: make its layers in `build`")

    def log_ratio(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        return self.log_proposal(u, sets) - self.marginals.log_prob(u, self.groups[g])

    def losses(self, u: Tensor, contrasts: Tensor, sets: Sets) -> Tensor:
        return -self.log_ratio(0, u[:, None], sets).mean()[None]

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        s = sets.summaries.repeat_interleave(u.shape[1], 0)
        with self._recipe.blamed("sample"), torch.random.fork_rng([]):
            torch.manual_seed(int(rng.integers(2**63)))
            u[:] = self._shaped("sample", self.density.sample(s), (len(s), u.shape[2])).view_as(u)
        return self.log_proposal(u, sets)

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        s = sets.summaries.repeat_interleave(u.shape[1], 0)
        with self._recipe.blamed("log_prob"):
            log_q = self.density.log_prob(u.flatten(0, 1), s)
            return self._shaped("log_prob", log_q, (len(s),)).view(u.shape[:2])

    def _shaped(self, method: str, result: Tensor, shape: Sequence[int]) -> Tensor:
        if result.shape != shape:
            raise self._recipe.error(f"{method} gave shape {tuple(result.shape)}, not {shape}")
        return result.float().contiguous()


@dataclass(frozen=True)
class CustomArchitecture(Architecture):
    recipe: Recipe

    def build(
        self, features: Features, u: np.ndarray, summaries: np.ndarray, strata: np.ndarray
    ) -> RatioEstimator:
        return _Density(self.recipe, u.shape[1], summaries.shape[1])

    def restore(self, features: Features, state: Mapping[str, np.ndarray]) -> RatioEstimator:
        return _Density(self.recipe, sum(self.group_sizes), int(state["summary_size"]))


def _is_real(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iuf"


def _vector(
    recipe: Recipe, embedding: Embedding, objects: np.ndarray, length: int | None = None
) -> np.ndarray:
    with recipe.blamed(f"its call on {len(objects):,} rows"), torch.no_grad():
        vector = np.atleast_1d(np.asarray(embedding(objects.astype(float)), float))
    if vector.ndim != 1 or len(vector) != (length or max(len(vector), 1)):
        raise recipe.error(f"must return vectors of one length, but gave shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise recipe.error(
            f"gave a value that is not finite, for a catalogue of {len(objects):,} rows"
        )
    return vector
