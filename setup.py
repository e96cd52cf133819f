"""Compiles the kernel where there is a C compiler. DEVSIO_PURE=1 skips that.

Each module with a .pxd file beside it is compiled from its own Python source; the .pxd only adds
C types. Those modules share C structures, so either all are compiled or none is.
"""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

NATIVE_AGENDA = "devsio.kernel.native_ticks"  # needs 128-bit integers, and has a plain twin
FLAGS = [] if os.name == "nt" else ["-O2", "-g0", "-ffp-contract=off"]
if sys.platform == "linux":
    FLAGS.append("-fno-plt")


class AllOrNothing(build_ext):
    def run(self):
        try:
            super().run()
        except Exception as error:
            if os.environ.get("DEVSIO_REQUIRE_COMPILED"):
                raise
            print(f"devsio: installing the interpreted kernel ({error})", file=sys.stderr)
            for extension in self.extensions:
                Path(self.build_lib, self.get_ext_filename(extension.name)).unlink(missing_ok=True)
            self.extensions = []

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()


def extensions():
    # An editable install stays interpreted, or edits would be hidden by stale binaries.
    editable = "editable_wheel" in sys.argv or "develop" in sys.argv
    if os.environ.get("DEVSIO_PURE") or editable or sys.implementation.name != "cpython":
        return []
    from Cython.Build import cythonize

    sources = [path.with_suffix(".py") for path in sorted(Path("devsio").rglob("*.pxd"))]
    sources.append(Path(*NATIVE_AGENDA.split(".")).with_suffix(".pyx"))
    names = [".".join(source.with_suffix("").parts) for source in sources]
    modules = cythonize(
        [
            Extension(name, [source.as_posix()], extra_compile_args=FLAGS)
            for name, source in zip(names, sources, strict=True)
        ],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "annotation_typing": False, "auto_pickle": False},
        quiet=True,
    )
    for module in modules:
        module.optional = module.name == NATIVE_AGENDA and not os.environ.get(
            "DEVSIO_REQUIRE_COMPILED"
        )
    return modules


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
