"""Hydra's composition, with the scenario's values kept out of OmegaConf.

Hydra chooses the files and their order. Their scenario and solver are merged by evosim's rules, and
the outcome goes back into Hydra's configuration, abridged and inert. Runs, sweeps, `--cfg` and
completion all compose here, so they cannot disagree.
"""

import copy
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from hydra.conf import HydraConf
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.errors import ConfigCompositionException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import Container, DictConfig, OmegaConf, open_dict

from evosim.cli import records
from evosim.cli.hydra_program import private_api
from evosim.cli.hydra_program.config_files import ConfigFolder
from evosim.cli.hydra_program.layers import PARTS, Composition, Layer, share
from evosim.cli.interpolations import Interpolation, each_text, escaped, interpolations, trusted
from evosim.errors import ScenarioError, suggestion
from evosim.scenario import notices, overrides
from evosim.scenario.configuration import DEFAULT_SCENARIO, advice_on_key, read_settings
from evosim.scenario.description import abridged
from evosim.scenario.source import Source, open_source

GROUPS = ("scenario", "solver")
_USUAL = {"output": "evosim", "job_logging": "none", "hydra_logging": "none"}
_TRUTHS = {"true": True, "false": False}


def key_of(word: str) -> str:
    return word.partition("=")[0].lstrip("+~").strip()


def is_for_hydra(word: str) -> bool:
    return key_of(word).startswith(("hydra.", "hydra/"))


def is_setting(word: str) -> bool:
    """Whether evosim applies this override, as it does in Python."""
    key = key_of(word)
    return not key.isascii() or ("." in key and key.partition(".")[0] in PARTS)


class Composer(private_api.Loader):
    """`latest` is the last composition in full. A sweeper's jobs all follow `template`."""

    latest: Composition

    def __init__(self, folders: Sequence[Path]) -> None:
        Plugins.instance().register(ConfigFolder)
        usual = HydraConf()  # so that they hold under any primary configuration
        usual.defaults = [{k: _USUAL.get(k, v) for k, v in d.items()} for d in usual.defaults]
        ConfigStore.instance().store("config", usual, group="hydra", provider="hydra")
        main_folder = f"evosim://{resources.files('evosim.conf')}"
        super().__init__(main_folder, [f"evosim://{folder.absolute()}" for folder in folders])
        self.folder = Path.cwd()
        self._folders = folders
        self.template: list[str] = []
        # Each file is read once, so that a job in a queue does not see later edits.
        self._scenarios: dict[str, Source] = {}
        self._files: dict[str, Any] = {}
        self._layers: list[Layer] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A job that an earlier release queued has its template under the name `common`."""
        vars(self).update({"template": state.get("common", []), **state})

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        if config_name is None:  # Hydra's help
            return super().load_configuration(None, [], run_mode)
        config, layers = self._choose(config_name, overrides, run_mode)
        settings = read_settings(filter(is_setting, overrides))
        _refuse_unused(config, layers)
        self.latest = _mirror(config, Composition.of(layers, settings, self.folder))
        _note_overrides(config, overrides)
        return config

    def warn_of_unused_folders(self) -> None:
        """Say so if no composition so far has read a file from one of the user's folders."""
        files = (getattr(loaded, "source", None) for loaded in self._files.values())
        read = [Path(file.origin).resolve() for file in files if file]
        for folder in self._folders:
            if not any(path.is_relative_to(folder.resolve()) for path in read):
                notices.say(
                    f"no file in {folder} is used. Choose one, as with +experiment=NAME or "
                    "--config-name NAME."
                )

    def mode(self, config_name: str, words: list[str]) -> RunMode | None:
        return self._choose(config_name, words, RunMode.MULTIRUN)[0].hydra.mode

    def load_sweep_config(
        self, master_config: DictConfig, sweep_overrides: list[str]
    ) -> DictConfig:
        config = self.job(master_config, sweep_overrides)
        # One sweep has one layout, whichever experiment a job chooses.
        config.hydra.sweep = master_config.hydra.sweep
        config.hydra.sweep.dir = escaped(str(master_config.hydra.sweep.dir))
        return config

    def job(self, master: DictConfig, words: Sequence[str]) -> DictConfig:
        return super().load_sweep_config(master, in_typed_order(self.template, words))

    def get_group_options(
        self,
        group_name: str,
        results_filter: ObjectType | None = ObjectType.CONFIG,
        config_name: str | None = None,
        overrides: list[str] | None = None,
    ) -> list[str]:
        paths = [word for word in overrides or () if key_of(word) == "hydra.searchpath"]
        return super().get_group_options(group_name, results_filter, config_name, paths)

    def compute_defaults_list(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode
    ) -> Any:
        words, _ = self._for_hydra(config_name, overrides)
        return super().compute_defaults_list(config_name, words, run_mode)

    def _for_hydra(self, name: str | None, words: list[str]) -> tuple[list[str], Source | None]:
        """The overrides that Hydra's grammar takes, and the scenario file if one is named."""
        passed = [w for w in words if not is_setting(w) and key_of(w) not in GROUPS]
        file = None
        for group, value in dict(read_settings(w for w in words if key_of(w) in GROUPS)).items():
            options = self.get_group_options(group, config_name=name, overrides=words)
            option = str(value)
            if option not in options and group == "solver":
                raise ScenarioError(f"solver: '{option}' is unknown. {suggestion(option, options)}")
            if option not in options:
                if option not in self._scenarios:
                    given = option if isinstance(value, int | float) else value
                    self._scenarios[option] = open_source(given, options)
                file = self._scenarios[option]
                option = DEFAULT_SCENARIO
            passed.append(f"{group}='{option}'")
        return passed, file

    def _choose(self, name: str, words: list[str], mode: RunMode) -> tuple[DictConfig, list[Layer]]:
        """Let Hydra pick the files, and compose all but the scenario and the solver."""
        passed, file = self._for_hydra(name, words)
        replaced = []
        while True:
            self._layers = []
            try:
                config = super().load_configuration(name, passed, mode)
                break
            except ConfigCompositionException as error:
                found = re.match(r"Could not override '([^'/]+)'", str(error))
                if not found or is_for_hydra(found[1]) or found[1] in replaced:
                    raise
                key = found[1]
                if key not in GROUPS:
                    if self.has_group(key):
                        raise
                    raise _unknown(key, advice_on_key(key, self._top_level_keys())) from None
                # The primary file spells this part out, as a record does.
                replaced.append(key)
                passed = [f"+{word}" if key_of(word) == key else word for word in passed]
        layers = [x for x in self._layers if x.option or x.part not in replaced]
        if file:
            layers = [
                replace(x, source=file) if x.part == "scenario" and x.option else x for x in layers
            ]
            config.hydra.runtime.choices.scenario = escaped(Path(file.origin).stem)
        return config, layers

    def _top_level_keys(self) -> list[str]:
        """Of the files that apply at the top of the configuration, as experiments do."""
        files = [loaded for loaded in self._files.values() if getattr(loaded, "source", None)]
        at_top = [each for each in files if each.header.get("package") == "_global_"]
        return [key for each in at_top for key in each.source.content if key not in PARTS]

    def contribution(
        self, path: str, package: str, file: ConfigResult, as_usual: Callable[[], ConfigResult]
    ) -> ConfigResult:
        """Keep the file's scenario and solver as layers, and give Hydra the rest."""
        loaded = self._files.setdefault(path, file)
        source = getattr(loaded, "source", None)
        if source:
            tree = source.content
            for name in reversed(package.split(".") if package else []):
                tree = {name: tree}
        else:  # one of Hydra's own, or from a search path that evosim does not read
            loaded = as_usual()
            if not set(PARTS) & set(loaded.config):
                return loaded
            tree = OmegaConf.to_container(loaded.config)
            source = Source({}, self.folder, path)
        for part in PARTS:
            if part in tree:
                own = share(part, trusted(tree[part]), source, "" if package else f"{part}.")
                self._add_layer(part, own, path, is_built_in=loaded.provider == "main")
        rest = {key: value for key, value in tree.items() if key not in PARTS}
        rest = each_text(rest, lambda text: _TRUTHS.get(text.lower(), text))
        return replace(loaded, config=OmegaConf.create(rest))

    def _add_layer(self, part: str, source: Source, path: str, is_built_in: bool) -> None:
        group, _, option = path.partition("/")
        is_option = group == part and "/" not in option
        if is_option and is_built_in:
            source = Source(source.content, self.folder, option)
        elif part == "scenario" and not any(layer.part == part for layer in self._layers):
            source = replace(source, content={"name": Path(path).stem, **source.content})
        self._layers.append(Layer(part, source, option if is_option else ""))


def in_typed_order(template: Sequence[str], words: Sequence[str]) -> list[str]:
    """A job's overrides. Each of `words` takes the place of its bare key, or else comes last."""
    own = {key_of(word): word for word in words}
    placed = [own.get(entry, entry) for entry in template]
    return [*placed, *(word for key, word in own.items() if key not in template)]


def _unknown(key: str, remedy: str) -> ScenarioError:
    if key == "objective":
        remedy = "Write objective.measure=NAME."
    return ScenarioError(f"{key}: unknown key. {remedy}")


def _refuse_unused(config: DictConfig, layers: list[Layer]) -> None:
    """A key of the user's own must serve some `${...}`."""
    if own := [str(key) for key in config if key != "hydra"]:
        trees = [trusted(OmegaConf.to_container(config)), *(x.source.content for x in layers)]
        texts = interpolations(trees)
        for key in own:
            if not re.search(rf"\$\{{[^}}]*(?<!\w)(?<!\w\.){re.escape(key)}\b", "}".join(texts)):
                if key in config.hydra.runtime.choices:
                    raise _unknown(key, "Begin that group's file with `# @package _global_`.")
                raise _unknown(
                    key,
                    f"No ${{{key}}} uses it. A setting belongs under `scenario` or `solver`, as "
                    f"in scenario.{key}; a config group's folder is given with --config-dir.",
                )


def _mirror(config: DictConfig, composition: Composition) -> Composition:
    """Put the outcome into `config`, and return it with the files' interpolations resolved."""

    def show(shown: Composition) -> dict[str, Any]:
        tree = records.in_full(shown.configuration)
        for key, value in shown.objective.items():
            tree = overrides.assign(tree, key, value)
        with open_dict(config):
            for part, content in tree.items():
                config[part] = each_text(abridged(content), escaped)
        return tree

    tree = show(composition)
    pending = list(_interpolations(tree, config))
    if not pending:
        return composition
    outer = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(copy.deepcopy(config))  # for ${hydra:...}
    try:
        values = {id(text): private_api.resolved(str(text), parent) for text, parent in pending}
    finally:
        HydraConfig.instance().cfg = outer
    top_level = trusted(OmegaConf.to_container(config))
    others = [tree for key, tree in top_level.items() if key not in (*PARTS, "hydra")]
    resolved = composition.with_values(values, interpolations(others))
    show(resolved)
    return resolved


def _interpolations(tree: Any, node: Any) -> Iterator[tuple[Interpolation, Container]]:
    """Each with the nearest node around it, from which a relative one starts."""
    for key, value in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        if isinstance(value, Interpolation):
            yield value, node
        elif isinstance(value, Mapping | list):
            inner = dict(node.items_ex(resolve=False)).get(key) if OmegaConf.is_dict(node) else None
            yield from _interpolations(value, inner if OmegaConf.is_config(inner) else node)


def _note_overrides(config: DictConfig, words: list[str]) -> None:
    """Record the overrides as they were typed."""
    typed = [word for word in words if not is_for_hydra(word)]
    config.hydra.overrides.task = list(map(escaped, typed))
    style = config.hydra.job.config.override_dirname
    named = sorted(word for word in typed if key_of(word) not in style.exclude_keys)
    name = style.item_sep.join(re.sub(r"[/\\$]", "_", word) for word in named)
    config.hydra.job.override_dirname = escaped(name.replace("=", style.kv_sep))
