"""numba's compiler, less the work that our loops do not need.

numba optimises every function and makes machine code of it, then does both again in each caller.
Here a function that another calls is only translated, and the outermost one is optimised once.
"""

import gc
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler, registry
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate

from napari_nlden.compute.compiled.cache import LoopCache


class _Whole(JITCodeLibrary):
    """The code of a function that Python calls."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # unpacks the arguments, once a call
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Skip the passes over each function, which those over the whole module repeat."""
        module.data_layout = self._codegen._data_layout  # noqa: SLF001 (it has no public name)


class _Part(_Whole):
    """The code of a function that is only ever linked into others."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(compiler.Compiler):
    """numba's pipeline, compiling into a `_Whole`."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Whole(target.codegen(), "loop")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class Loop(registry.CPUDispatcher):
    """A compiled function, to call from Python or from another.

    ``options`` are those of ``numba.njit``. Only a function that makes arrays has to count
    references to them.
    """

    def __init__(
        self, function: Callable[..., Any], options: Mapping[str, object], counts_references: bool
    ) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, "_nrt": counts_references, **options}
        super().__init__(function, {}, options, pipeline_class=_Pipeline)
        self._as_part = _part_type(self, options)

    @property
    def _numba_type_(self) -> Any:
        return self._as_part

    def enable_caching(self) -> None:
        self._cache = LoopCache(self.py_func)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # by name, as a plain function

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        # The compiler makes millions of objects, and collecting them as it goes takes much of its
        # time, in pauses that a window would feel.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


def _part_type(loop: Loop, options: Mapping[str, object]) -> Any:
    """Return the type that a function has for the compiled code that calls it."""
    function = loop.py_func

    @cache
    def translate(args: tuple[Any, ...], counts_references: bool) -> Any:
        target = registry.cpu_target
        flags = target.options.parse_as_flags(compiler.Flags(), options)
        flags.no_compile = flags.no_cpython_wrapper = True
        flags.nrt = counts_references  # as the caller does
        library = _Part(target.target_context.codegen(), function.__name__)
        result = compiler.compile_extra(
            target.typing_context,
            target.target_context,
            function,
            args,
            return_type=None,
            flags=flags,
            locals={},
            library=library,
        )
        return result.signature, result.fndesc, library

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            names, args = loop.fold_argument_types(tuple(map(types.unliteral, args)), keywords)
            signature, _, _ = translate(tuple(args), ConfigStack().top().nrt)
            return signature.replace(pysig=names)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, description, library = translate(signature.args, context.enable_nrt)
        context.add_linking_libs([library])
        return context.call_internal(builder, description, signature, args)

    return types.Function(Template)
