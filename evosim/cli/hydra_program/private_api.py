"""All that evosim uses of Hydra, OmegaConf and their plugins beyond their public interfaces.

Any release of theirs may change these, so pyproject.toml bounds their versions. Before raising a
bound, check each item against the new source.

hydra._internal.hydra.Hydra, callbacks.Callbacks and utils.get_args_parser
    `@hydra.main` parses `sys.argv` itself, writes its folder before the input is accepted, and
    takes no loader of ours. So evosim puts the same parts together.
hydra._internal.config_loader_impl.ConfigLoaderImpl, its `repository` and its search path
    Every chosen file passes through `_load_single_config`, in the order of merging. Nowhere else
    can a scenario's values be kept out of OmegaConf.
FileConfigSource, with `_normalize_file_name` and `_get_header_dict`
    To find files and their `# @package` as Hydra does, while reading them by evosim's rules.
OmegaConf's `_dereference_node` and `_value`
    To resolve a `${...}` from a place in the configuration, though it is not stored there.
JobReturn._return_value
    The public `return_value` of a failed job prints a line of Hydra's before it raises.
Plugins.instantiate_launcher, which is replaced for the length of a sweep
    Hydra takes launchers only from its own plugin package, so ours cannot be configured.
The Optuna sweeper's `sweeper.launcher`
    It has no hook for the runs that it proposes, which must be stored before they start.
submitit's AutoExecutor.map_array, which is replaced likewise, and its SlurmInfoWatcher
    Hydra's launcher keeps the submitted jobs to itself, and asks each only for `results()[0]`.
    The watcher parses the ranges in which sacct lists the jobs of an array.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import AnyNode, Container, DictConfig, OmegaConf


def flag_parser() -> ArgumentParser:
    """The parser of Hydra's own flags, such as --cfg and --multirun."""
    return get_args_parser()


def callbacks_of(config: DictConfig) -> Callbacks:
    """Those under `hydra.callbacks`, as one object with the methods of Hydra's `Callback`."""
    return Callbacks(config)


class Loader(ConfigLoaderImpl):
    """Hydra's public `ConfigLoader`, with a say in what each chosen file contributes."""

    def __init__(self, main_folder: str, user_folders: Sequence[str]) -> None:
        search_path = create_config_search_path(main_folder)
        assert isinstance(search_path, ConfigSearchPathImpl)
        for folder in reversed(user_folders):
            search_path.prepend("command-line", folder)
        super().__init__(search_path)

    def has_group(self, name: str) -> bool:
        return self.repository.group_exists(name)

    def contribution(
        self, path: str, package: str, file: ConfigResult, as_usual: Callable[[], ConfigResult]
    ) -> ConfigResult:
        """What to merge for the `file` at `path`, whose keys belong under `package`."""
        return as_usual()

    def _load_single_config(self, default: Any, repo: Any) -> ConfigResult:
        file = repo.load_config(default.config_path)
        as_usual = partial(super()._load_single_config, default, repo)
        return self.contribution(default.config_path, default.package or "", file, as_usual)


class FileSource(FileConfigSource):
    """Hydra's public `ConfigSource` for a folder of YAML files."""

    def file_of(self, config_path: str) -> Path:
        return Path(self.path, self._normalize_file_name(config_path))

    def header_of(self, text: str) -> dict[str, str | None]:
        """What a file's opening comments say, such as `# @package _global_`."""
        return self._get_header_dict(text[:512])


class Program:
    """What Hydra's flags do, for the primary configuration called `name`."""

    def __init__(self, loader: Loader, name: str) -> None:
        self._hydra = Hydra("evosim", loader)
        self._name = name

    def compose(self, overrides: list[str], mode: RunMode) -> DictConfig:
        """The whole configuration. Hydra's logging is set up as it says."""
        return self._hydra.compose_config(self._name, overrides, mode, with_log_configuration=True)

    def show_help(self, flags: Namespace) -> None:
        flags.overrides = []
        self._hydra.hydra_help(self._name, flag_parser(), flags)

    def show_configuration(self, overrides: list[str], flags: Namespace) -> None:
        self._hydra.show_cfg(self._name, overrides, flags.cfg, flags.package, flags.resolve)

    def show_info(self, overrides: list[str], flags: Namespace) -> None:
        self._hydra.show_info(flags.info, self._name, overrides)

    def complete(self, overrides: list[str]) -> None:
        self._hydra.shell_completion(self._name, overrides)


def resolved(text: str, parent: Container) -> Any:
    """The plain value of a `${...}`, as if it were an entry of `parent`."""
    node: Any = AnyNode(text, "value", parent)._dereference_node()
    if OmegaConf.is_config(node):
        return OmegaConf.to_container(node, resolve=True)
    return node._value()


def raise_failure(job: JobReturn) -> None:
    if job.status is JobStatus.FAILED:
        raise job._return_value


@contextmanager
def launchers_wrapped(wrap: Callable[[Callable[[], Any], dict[str, Any]], Any]) -> Iterator[None]:
    """Within this block, whoever asks Hydra for a launcher gets `wrap(make, setup)` instead.

    `make()` gives the real launcher, and `setup` has the arguments of its `setup` method.
    """
    instantiate = Plugins.instantiate_launcher

    def instantiate_wrapped(plugins: Plugins, **setup: Any) -> Any:
        return wrap(partial(instantiate, plugins, **setup), setup)

    with _replaced(Plugins, "instantiate_launcher", instantiate_wrapped):
        yield


def wrap_optuna_launches(sweeper: Any, wrap: Callable[..., Any]) -> None:
    """Have the sweeper call `wrap(launch, jobs, initial_job_idx)` for each batch of jobs."""
    launcher = sweeper.sweeper.launcher
    launcher.launch = partial(wrap, launcher.launch)


@dataclass
class _EndedJob:
    """As much of a submitit job as Hydra's launcher uses."""

    result: JobReturn

    def results(self) -> list[JobReturn]:
        return [self.result]


@contextmanager
def submitit_jobs_awaited_by(wait: Callable[[list[Any]], list[JobReturn]]) -> Iterator[None]:
    """Within this block, `wait(jobs)` gives the results of the jobs that submitit submits."""
    from submitit import AutoExecutor

    submit = AutoExecutor.map_array

    def submit_and_wait(*arguments: Any) -> list[_EndedJob]:
        jobs = submit(*arguments)
        return [_EndedJob(result) for result in wait(jobs)]

    with _replaced(AutoExecutor, "map_array", submit_and_wait):
        yield


def read_sacct(answer: str) -> dict[str, dict[str, str]]:
    """By job, the fields in an answer of `sacct --parsable2`."""
    from submitit.slurm.slurm import SlurmInfoWatcher

    return SlurmInfoWatcher().read_info(answer)


@contextmanager
def _replaced(owner: type, name: str, method: Callable[..., Any]) -> Iterator[None]:
    own = vars(owner).get(name)  # None if it is inherited
    setattr(owner, name, method)
    try:
        yield
    finally:
        if own is None:
            delattr(owner, name)
        else:
            setattr(owner, name, own)
