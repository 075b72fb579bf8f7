"""Compiles a helper only as far as its callers need.

Numba would optimise every helper, and make machine code of it, before it does both
again in each caller. A helper is never called from Python, so here it stays LLVM code
until a kernel takes it in. That shortens a first start by a tenth, and the sampler's
kernel is up to 7% quicker for it. This rests on Numba's private interface.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _Unbuilt(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code there is nowhere to store the function's environment."""
        if self._finalized:
            return SimpleNamespace(set_env=lambda *_: None)
        return self._codegen


class HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = _Unbuilt(generator, function.__qualname__)
        return super().compile_extra(function)
