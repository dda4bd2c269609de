"""Compiler pipelines that do each step once, to shorten the first fit.

Numba optimises a function three times and emits its machine code, and does all that again within
each caller. It also works out the type of an operation anew wherever it meets one. These override
private steps. A version without those steps never calls the overrides, and compiles as usual.
"""

from copy import copy
from functools import cache
from typing import Any

from numba.core import codegen, compiler, types


class _Whole(codegen.JITCodeLibrary):
    """A function and all that it calls, optimised in one go."""

    _codegen: Any
    _final_module: Any

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        try:
            manager, builder = self._codegen._module_pass_manager()
        except (AttributeError, TypeError, ValueError):  # another version's pass manager
            super()._optimize_final_module()
        else:
            manager.run(self._final_module, builder)


class _Part(_Whole):
    """A function that is only ever linked into others, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _SharedPart(_Part):
    """One that is long and has many callers, each of which would otherwise get a copy."""

    def _optimize_functions(self, ll_module: Any) -> None:
        super()._optimize_functions(ll_module)
        for function in ll_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.add_function_attribute("noinline")


def _takes_attributes() -> bool:
    """Old versions of llvmlite put a function's attribute on its result, where it is invalid."""
    probe = codegen.ll.parse_assembly("define i32 @probe() { ret i32 0 }")
    probe.get_function("probe").add_function_attribute("noinline")
    try:
        probe.verify()
    except RuntimeError:
        return False
    return True


def _remembering(context: Any) -> Any:
    """A typing context for one function, which looks up each call's types only once."""
    own, known = copy(context), cache(lambda f, kinds: context.resolve_function_type(f, kinds, {}))

    def resolve(function: Any, kinds: Any, named: Any) -> Any:
        if named or not all(isinstance(kind, types.Type) for kind in kinds):
            return context.resolve_function_type(function, kinds, named)
        return known(function, tuple(kinds))

    own.resolve_function_type = resolve
    return own


class OuterPipeline(compiler.Compiler):
    library: type = _Whole

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.typingctx = _remembering(self.state.typingctx)
        self.state.library = self.library(self.state.targetctx.codegen(), "skrw")
        self.state.library.enable_object_caching()


class InnerPipeline(OuterPipeline):
    library = _Part


class SharedPipeline(OuterPipeline):
    library = _SharedPart if _takes_attributes() else _Part
