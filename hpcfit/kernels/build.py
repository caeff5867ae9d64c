"""A process that compiles one unit of kernels into a file: `python -m hpcfit.kernels.build UNIT FILE`.

Left to itself, numba optimises each function and makes machine code of it, and then does both again within every
caller. Here it only translates. Its modules are linked, optimised once, and made into one object file.

That relies on numba's internals, which is why it is a process of its own, and why the file is written only once a
function in it has given a known answer. If this process fails in any way, `loading` falls back on plain numba.
"""

import ctypes
import gc
import importlib
import os
import sys
import threading
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from hpcfit.kernels import machine_code
from hpcfit.kernels.declaration import FLOAT_TABLE, INT, KERNELS, MODULES_BY_UNIT, Kernel
from hpcfit.model.arrays import Floats

# In place of numba's runtime, which is a part of numba. An array's block starts with its count of references, and
# has its data 64 bytes on. No kernel shares an array of its own with another thread, so the count is not atomic.
_RUNTIME = """
declare noalias ptr @malloc(i64)
declare void @free(ptr)

define noalias ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) noinline {
    %whole = add i64 %size, 64
    %block = call ptr @malloc(i64 %whole)
    %failed = icmp eq ptr %block, null
    br i1 %failed, label %done, label %count
count:
    store i64 1, ptr %block
    br label %done
done:
    ret ptr %block
}

define ptr @NRT_MemInfo_data_fast(ptr %block) {
    %data = getelementptr i8, ptr %block, i64 64
    ret ptr %data
}

define void @NRT_incref(ptr %block) noinline {
    %is_foreign = icmp eq ptr %block, null
    br i1 %is_foreign, label %done, label %count
count:
    %old = load i64, ptr %block
    %new = add i64 %old, 1
    store i64 %new, ptr %block
    br label %done
done:
    ret void
}

define void @NRT_decref(ptr %block) noinline {
    %is_foreign = icmp eq ptr %block, null
    br i1 %is_foreign, label %done, label %count
count:
    %old = load i64, ptr %block
    %new = sub i64 %old, 1
    store i64 %new, ptr %block
    %is_last = icmp eq i64 %new, 0
    br i1 %is_last, label %release, label %done
release:
    call void @free(ptr %block)
    br label %done
done:
    ret void
}
"""
_NUMBAS_RUNTIME = "nrt"  # the name of its library
_C_FUNCTIONS = {"malloc", "free", "sqrt"}


def main() -> None:
    """Compile the unit that the command line names, and write its file."""
    unit, file = sys.argv[1:]
    gc.disable()
    _end_with_parent()
    for module_name in MODULES_BY_UNIT[unit]:
        importlib.import_module(module_name)
    trial = Kernel(_weighted_sum, (FLOAT_TABLE, INT))
    kernels = [declared for declared in KERNELS if declared.unit == unit]

    module = _translate([trial, *kernels])
    machine = machine_code.target_machine()
    _optimise(module, machine)
    _refuse_foreign_calls(module)
    content = machine_code.packed(machine.emit_object(module), sys.modules["numba"].__version__)

    code = machine_code.MachineCode(content)
    answer = code.function(trial.name, trial.parameters)(np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]), 10)
    if answer != 1506:
        raise RuntimeError(f"the trial function gives {answer}")
    draft = Path(f"{file}.{os.urandom(4).hex()}")
    draft.write_bytes(content)
    draft.replace(file)
    os._exit(0)  # taking numba's objects apart would take a second


def _end_with_parent() -> None:
    """Have a thread end this process when the pipe at its standard input closes, as it does if the parent is killed."""
    # On Windows, a library that looks at the standard input as it loads would wait for that thread's read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _weighted_sum(table: Floats, factor: int) -> int:
    """Use each part of the calling convention and of the runtime."""
    totals = np.empty(len(table))
    for row in range(len(table)):
        totals[row] = table[row, 0] + table[row, 1] + table[row, table.shape[1] - 1]
    return int(totals[0] + factor * factor * totals[1])


def _translate(kernels: list[Kernel]) -> Any:
    """Return one LLVM module with these kernels, each under its own name, and all that they call."""
    texts = _keep_numba_from_llvm()
    from hpcfit.kernels.jit import dispatcher_of, signature_of

    kernel_of_symbol = {}
    for declared in kernels:
        dispatcher = dispatcher_of(declared.function, no_cpython_wrapper=True)
        signature = signature_of(declared)
        dispatcher.compile(signature)
        kernel_of_symbol[dispatcher.overloads[signature].fndesc.mangled_name] = declared

    module = llvm.parse_assembly(_RUNTIME)
    for text in texts:
        module.link_in(llvm.parse_assembly(text))
    for function in module.functions:
        if function.name in kernel_of_symbol:
            declared = kernel_of_symbol[function.name]
            _check_arguments(function, declared)
            function.name = declared.name
        elif not function.is_declaration:
            function.linkage = "internal"
    module.verify()
    return module


def _keep_numba_from_llvm() -> list[str]:
    """Have numba put the text of each module that it makes into the list that is returned, and do no more with it."""
    sys.modules["scipy"] = None  # type: ignore[assignment]  # numba would import it for BLAS, which no kernel uses
    from numba.core.codegen import JITCodeLibrary
    from numba.core.cpu import CPUContext

    texts: list[str] = []

    def keep_text(library: Any, module: Any) -> None:
        if library.name != _NUMBAS_RUNTIME:
            texts.append(str(module))

    def mark_final(library: Any) -> None:
        library._finalized = True

    def stand_in(*_: object) -> object:
        return [].append  # numba wants a distinct built-in for each function, and never calls it here

    JITCodeLibrary.add_ir_module = keep_text
    JITCodeLibrary.finalize = mark_final
    CPUContext.get_executable = stand_in
    return texts


def _check_arguments(function: Any, declared: Kernel) -> None:
    found = [str(argument.type) for argument in function.arguments]
    c_types = machine_code.argument_types(declared.parameters)
    expected = ["ptr" if c_type is ctypes.c_void_p else "i64" for c_type in c_types]
    if found != expected:
        raise RuntimeError(f"{declared.name} takes {found}, and not {expected}")


def _optimise(module: Any, machine: Any) -> None:
    """Drop the pairs of reference counts that cancel, since they would keep loops from being vectorised. Optimise."""
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.slp_vectorization = True

    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_refprune_pass()
    passes.run(module, llvm.create_pass_builder(machine, tuning))

    builder = llvm.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


def _refuse_foreign_calls(module: Any) -> None:
    """Raise if the code needs more than the C library, which every process has."""
    for function in module.functions:
        if function.is_declaration and not function.name.startswith("llvm.") and function.name not in _C_FUNCTIONS:
            raise RuntimeError(f"the kernels call {function.name}")


if __name__ == "__main__":
    main()
