"""Reading the config file, and reporting all its mistakes at once."""

import importlib.util
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from spectrod.control.dosing.settings import DosingSettings, dosing_mistakes
from spectrod.control.settings import InstrumentConfig, InstrumentSettings
from spectrod.core.codes import Role
from spectrod.core.errors import choices, mistakes, own_errors
from spectrod.core.fields import Label, Model, Name
from spectrod.core.file_keys import Folder
from spectrod.evaluate.modes import check_mode
from spectrod.evaluate.quality.standard import Standard, StandardSpec, make_standard
from spectrod.evaluate.settings import ColorSettings, check_stearns
from spectrod.outputs.broker.settings import MqttSettings
from spectrod.outputs.certificate.settings import CertificateSettings
from spectrod.outputs.http.settings import HttpSettings
from spectrod.outputs.library.settings import LibrarySettings
from spectrod.outputs.modbus.settings import ModbusSettings
from spectrod.outputs.opcua.settings import OpcUaSettings
from spectrod.outputs.sparkplug.settings import SparkplugSettings
from spectrod.outputs.users import UserSettings
from spectrod.store.settings import StoreSettings
from spectrod_colorimetry import regularize
from spectrod_colorimetry.files import decode_text
from spectrod_drivers import DriverSettings, driver_class

from .config_mode import mode_mistakes

_LARGEST_BYTES = 4 << 20
_EXTRAS = {"sparkplug": "google.protobuf", "modbus": "pymodbus", "opcua": "asyncua"}
_TEN_NM_DRIVERS = ("spectrolino", "minolta-cm", "datacolor", "xrite-sp6x", "cr30")
_HINTS = (
    ("^```", "remove the ``` lines, which came from a page"),
    ("^[^#]*[\u00a0\u202f\u200b]", "the line has a no-break or invisible space: type it again"),
    ("^[^#]*[“”‘’„]", 'the line has curly quotes: use plain ones, "like these"'),
    (r'^[^#]*"[A-Za-z]:\\', "write a path that has backslashes in 'single quotes'"),
    (r"=\s*-?\d+,\d+\s*([#,}]|$)", "write a number with a decimal point, not a comma"),
    ("^[^#]*[−–]\\d", "write a minus sign as a plain -"),
    (r"=\s*(True|False)\b", "write true and false in small letters"),
)

ModelT = TypeVar("ModelT", bound=BaseModel)


class ConfigError(Exception):
    """Its text names the file, each wrong key and what was expected."""


class LogSettings(Model):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least important kind of message that is logged."""
    format: Literal["text", "json"] = "text"
    """Write each message to standard error as a line of text, or as a JSON object. That has `time`,
    `level` and `message`, and where they apply, `instrument` and `code`.
    """


class _File(Model):
    node: Name
    """This computer's name, which is part of every topic. A change needs a restart."""
    data_dir: Folder = Field(Path("data"), validate_default=True)
    """The folder of the store, which holds the measurements, calibrations and standards. A change
    needs a restart.
    """
    mqtt: MqttSettings | None = None
    """The MQTT broker. Without this table, measurements are only stored."""
    http: HttpSettings = Field(default_factory=HttpSettings)
    """The web server for the dashboard, the API, `/metrics` and `/healthz`.

    With `cert_file` it serves HTTPS only. A renewed certificate needs a restart.
    """
    sparkplug: SparkplugSettings | None = None
    """Sparkplug B, for a SCADA system. It needs `[mqtt]` and the `sparkplug` extra."""
    modbus: ModbusSettings | None = None
    """A Modbus TCP server for PLCs. It needs the `modbus` extra."""
    opcua: OpcUaSettings | None = None
    """An OPC UA server for SCADA and MES. It needs the `opcua` extra.

    Without `cert_file` it generates a certificate. One of your own must be an RSA certificate with
    an application URI.
    """
    library: LibrarySettings | None = None
    """Standards that several nodes share.

    The library uses the brokers and credentials of `[mqtt]`, on a connection of its own.
    """
    color: ColorSettings = Field(default_factory=ColorSettings)
    """What is computed from each spectrum. Only what is selected here is published."""
    store: StoreSettings = Field(default_factory=StoreSettings)
    """How long measurements are kept, and what happens when the disk is full."""
    certificate: CertificateSettings = Field(default_factory=CertificateSettings)
    """The look of a lot's PDF certificate. It needs the `certificate` extra."""
    log: LogSettings = Field(default_factory=LogSettings)
    """The daemon's log."""
    users: dict[Label, UserSettings] = Field(default_factory=dict)
    """A person or a program that may sign in.

    A reload applies a change of users at once.
    """
    standards: dict[Label, StandardSpec] = Field(default_factory=dict)
    """A color to make, and its tolerance.

    Give a `tolerance`, and exactly one of `lab`, `file`, `spectrum` and `light`.
    """
    dosing: dict[Label, DosingSettings] = Field(default_factory=dict)
    """The colorants of a product, for advice on their doses.

    NAME is the name of the product's standard.
    """
    instruments: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    """An instrument.

    The table takes the keys below, and also those of its driver.
    """


@dataclass(frozen=True)
class Config:
    """Holds the contents of the files that it names, so two are equal only if those are."""

    path: Path
    node: str
    data_dir: Path
    mqtt: MqttSettings | None
    http: HttpSettings
    sparkplug: SparkplugSettings | None
    modbus: ModbusSettings | None
    opcua: OpcUaSettings | None
    library: LibrarySettings | None
    color: ColorSettings
    store: StoreSettings
    certificate: CertificateSettings
    log: LogSettings
    users: dict[str, UserSettings]
    standards: dict[str, Standard]
    dosing: dict[str, DosingSettings]
    instruments: dict[str, InstrumentConfig]

    @property
    def follows(self) -> str | None:
        """The name of a library that another node publishes."""
        return self.library.name if self.library and not self.library.publish else None


def load_config(path: Path) -> Config:
    reader = _Reader(path)
    config = reader.read()
    if config is None or reader.mistakes:
        raise ConfigError("\n".join(f"{path}: {mistake}" for mistake in reader.mistakes))
    return config


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
        if len(data) > _LARGEST_BYTES:
            raise ValueError(f"it is larger than {_LARGEST_BYTES >> 20} MB")
        text = decode_text(data)
        return tomllib.loads(text)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read it: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from None


def _hint(text: str, error: str) -> str:
    """Why a line that looks right is not. It is never quoted, since it may hold a secret."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    return next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._document = _parse(path)
        self._context = {
            "folder": self._path.parent,
            "has_users": bool(self._document.get("users")),
        }
        self.mistakes: list[str] = []

    def read(self) -> Config | None:
        file = self._validate(_File, self._document)
        if file is None:
            return None
        self._check_extras(file)
        self._check_tokens(file)
        self.mistakes += dosing_mistakes(file.dosing, file.instruments)
        file = _with_default_roles(file)
        standards = {name: self._standard(name, file) for name in file.standards}
        instruments = {name: self._instrument(name, file, standards) for name in file.instruments}
        self._check_ports(instruments)
        return Config(
            path=self._path,
            standards={name: value for name, value in standards.items() if value},
            instruments={name: value for name, value in instruments.items() if value},
            **{key: value for key, value in file if key not in ("standards", "instruments")},
        )

    def _validate(self, model: type[ModelT], table: Any, *keys: str) -> ModelT | None:
        try:
            return model.model_validate(table, context=self._context)
        except ValidationError as error:
            for mistake, details in zip(mistakes(error, keys), own_errors(error), strict=True):
                if details["type"] == "extra_forbidden":
                    known = _keys_at(model, details["loc"][:-1])
                    if keys and len(details["loc"]) == 1:
                        known += InstrumentSettings.model_fields
                    mistake += f"; {choices(str(details['loc'][-1]), known)}" if known else ""
                self.mistakes.append(mistake)
            return None

    def _check_extras(self, file: _File) -> None:
        for key in ("sparkplug", "library"):
            if getattr(file, key) and not file.mqtt:
                self.mistakes.append(f"{key}: expected an [mqtt] table, which names the broker")
        if (
            file.library
            and file.library.publish
            and file.library.publisher not in (None, file.node)
        ):
            self.mistakes.append("library.publisher: with `publish`, expected this node's own name")
        if file.modbus:
            self.mistakes += file.modbus.mistakes(file.instruments)
        if file.modbus and file.modbus.indices:
            self.mistakes += file.modbus.unknown_indices(file.color.published_indices)
        if file.opcua and _installed(_EXTRAS["opcua"]):
            self.mistakes += file.opcua.mistakes(file.instruments)
        for extra, module in _EXTRAS.items():
            if getattr(file, extra) and not _installed(module):
                self.mistakes.append(f"{extra}: not installed; pip install 'spectrod[{extra}]'")
        for name, table in file.instruments.items():
            if table.get("driver") == "ocean-usb" and not all(
                map(_installed, ("seabreeze", "usb"))
            ):
                remedy = "pip install 'spectrod[ocean-usb]'"
                self.mistakes.append(f"instruments.{name}.driver: not installed; {remedy}")

    def _check_tokens(self, file: _File) -> None:
        owners = {file.http.token: "[http]"}
        for name, user in file.users.items():
            if user.token and owners.setdefault(user.token, name) != name:
                self.mistakes.append(
                    f"users.{name}: its token is also that of {owners[user.token]}"
                )

    def _check_ports(self, instruments: dict[str, InstrumentConfig | None]) -> None:
        users: dict[str, str] = {}
        for name, instrument in instruments.items():
            port = instrument and getattr(instrument.driver_settings, "port", None)
            # A TCP server may well take several clients.
            if isinstance(port, str) and "://" not in port and users.setdefault(port, name) != name:
                self.mistakes.append(
                    f"instruments.{name}.port: {port} is also the port of {users[port]}"
                )

    def _standard(self, name: str, file: _File) -> Standard | None:
        conditions = file.color.parsed_conditions
        try:
            standard = make_standard(
                name, file.standards[name], folder=self._path.parent, condition=conditions[0]
            )
            file.color.check(standard)
        except ValueError as error:
            self.mistakes.append(f"standards.{name}: {error}")
            return None
        return file.color.with_definitions(standard)

    def _instrument(
        self, name: str, file: _File, standards: dict[str, Standard | None]
    ) -> InstrumentConfig | None:
        table, where = file.instruments[name], f"instruments.{name}"
        own = {key: table[key] for key in table if key in InstrumentSettings.model_fields}
        settings = self._validate(InstrumentSettings, own, "instruments", name)
        if not isinstance(table.get("driver"), str):
            return None
        try:
            driver = driver_class(table["driver"])
        except LookupError as error:
            self.mistakes.append(f"{where}.driver: {error}")
            return None
        theirs = {
            k: v for k, v in table.items() if k not in own or k in driver.Settings.model_fields
        }
        if table["driver"] == "folder" and table.get("mode") == "emission":
            theirs.setdefault("quantity", "emission")
        if table["driver"] == "lines" and table.get("mode") == "emission":
            theirs.setdefault("unit", "power")
        driver_settings = self._validate(driver.Settings, theirs, "instruments", name)
        if settings is None or driver_settings is None:
            return None
        if unlike := [f"{where}.{each}" for each in mode_mistakes(settings, driver_settings)]:
            self.mistakes += unlike
            return None
        self._check_against_driver(where, settings, driver_settings, file)
        named = [("standard", settings.standard), *(("match", each) for each in settings.match)]
        for key, standard in named:
            if standard and standard not in file.standards:
                if file.library:  # it may be one of the library's
                    continue
                known = choices(standard, file.standards)
                self.mistakes.append(f"{where}.{key}: there is no standard {standard!r}; {known}")
            elif standard and (defined := standards[standard]):
                try:
                    check_mode(defined, settings.mode, settings.power_unit)
                    if settings.gate:
                        key = "gate"
                        file.color.check(defined, settings.gate)
                except ValueError as error:
                    self.mistakes.append(f"{where}.{key}: {error}")
        return InstrumentConfig(settings, driver, driver_settings)

    def _check_against_driver(
        self, where: str, settings: InstrumentSettings, driver: DriverSettings, file: _File
    ) -> None:
        if settings.auto_exposure and "integration_ms" not in type(driver).model_fields:
            self.mistakes.append(
                f"{where}.auto_exposure: the {settings.driver} driver has no exposure to set"
            )
        if getattr(driver, "has_few_channels", False):
            if settings.stearns:
                self.mistakes.append(f"{where}.stearns: a few-channel sensor's profile does that")
            return
        if settings.stearns:
            try:
                _check_stearns(settings, driver)
            except ValueError as error:
                self.mistakes.append(f"{where}.stearns: {error}")
        if wavelengths_nm := getattr(driver, "wavelengths", None):
            try:
                grid, _, _ = regularize(wavelengths_nm, np.ones(len(wavelengths_nm)))
                file.color.colorimeter(grid, 0.0)
            except ValueError as error:
                self.mistakes.append(f"{where}.wavelengths: {error}")


def _check_stearns(settings: InstrumentSettings, driver: DriverSettings) -> None:
    """As far as the step is known before the instrument answers. The pipeline checks the rest."""
    wavelengths_nm = getattr(driver, "wavelengths", None)
    if getattr(driver, "unit", None) == "counts" or "integration_ms" in type(driver).model_fields:
        if settings.bandwidth_nm > settings.bin_nm:  # binning only widens it
            check_stearns(settings.bin_nm, settings.bandwidth_nm)
    elif wavelengths_nm:
        flat = np.ones(len(wavelengths_nm))
        grid, _, bandwidth_nm = regularize(wavelengths_nm, flat, settings.bandwidth_nm)
        check_stearns(grid.step_nm, bandwidth_nm)
    elif settings.driver in _TEN_NM_DRIVERS:
        check_stearns(10.0, settings.bandwidth_nm)


def _with_default_roles(file: _File) -> _File:
    """Once there are users, a nameless caller is no engineer unless the config says so."""
    mqtt, sparkplug = file.mqtt, file.sparkplug
    if mqtt and file.users and "role" not in mqtt.model_fields_set:
        mqtt = mqtt.model_copy(update={"role": Role.OPERATOR})
    if mqtt and sparkplug and "role" not in sparkplug.model_fields_set:
        sparkplug = sparkplug.model_copy(update={"role": mqtt.role})
    return file.model_copy(update={"mqtt": mqtt, "sparkplug": sparkplug})


def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys that the table at `location` accepts."""
    for part in location:
        if part in model.model_fields:
            pending: list[Any] = [model.model_fields[str(part)].annotation]
            while pending and not hasattr(pending[-1], "model_fields"):
                pending += getattr(pending.pop(), "__args__", ())
            if not pending:
                return []
            model = pending[-1]
    return list(model.model_fields)
