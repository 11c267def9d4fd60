"""Compile the pieces of a kernel only as far as LLVM's intermediate code.

Numba optimises each function, with all that it calls, and makes machine code of it. A piece is
only ever linked into a kernel, so that work would be repeated at every level of calls.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral


class _NothingToRun:
    """A code generator that holds no machine code for a piece, and so no environment to set."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PieceLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return _NothingToRun(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _PieceCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _PieceLibrary(self.state.targetctx.codegen(), "piece")
        return super().define_pipelines()


class _Piece(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Treat constant arguments as variables, or Numba would compile anew for each value."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)


def new_piece(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that can be called from compiled code only."""
    options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Piece(function, targetoptions=options, pipeline_class=_PieceCompiler)
