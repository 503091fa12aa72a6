#!/bin/sh
# Make FOLDER/python, which runs Windows' own Python with Windows' wheels under Wine.
#
#     tools/wine_python.sh FOLDER
#
# It needs uv and micromamba, and installs Wine and a linker for Windows if Debian lacks them.
set -eu
mkdir -p "$1"
home=$(realpath "$1")
project=$(realpath "$(dirname "$0")/..")
runtime="$home/runtime"
libraries="$runtime/Lib/site-packages"
linker=x86_64-w64-mingw32-ld

if ! command -v wine >/dev/null || ! command -v $linker >/dev/null; then
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends wine wine64 binutils-mingw-w64-x86-64
fi
if [ ! -e "$runtime/python.exe" ]; then
    micromamba create --yes --quiet --prefix "$runtime" --platform win-64 --channel conda-forge python=3.13
fi
uv pip install --quiet --python-platform windows --python-version 3.13 --target "$libraries" \
    --requirements "$project/pyproject.toml" --extra plot --extra cluster \
    librosa openpyxl playwright polars praatio pympi-ling pytest pytest-xdist webvtt-py xmlschema
printf 'Z:%s\n' "$project" >"$libraries/stddb.pth"

# Debian's Wine has no ProcessPrng, which extensions in Rust call. An older function does the same.
printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$home/random.def"
$linker --shared --entry 0 --output "$runtime/bcryptprimitives.dll" "$home/random.def"
# Nor can it answer Python's questions about the system, which then asks in another way.
rm -f "$runtime/DLLs/_wmi.pyd"
# Nor has it CopyFile2, without which Python copies a file by reading it.
echo 'import _winapi; del _winapi.CopyFile2' >"$libraries/wine.pth"

cat >"$home/python" <<END
#!/bin/sh
export WINEPREFIX="$home/wine" WINEDEBUG=-all
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;winedbg.exe=d"
# OpenMP would ask which memory is near each core, which Wine cannot say.
export KMP_AFFINITY=disabled
export HF_HUB_DISABLE_SYMLINKS=1 HF_HUB_ETAG_TIMEOUT=60
exec wine "$runtime/python.exe" "\$@"
END
chmod +x "$home/python"
WINEPREFIX="$home/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=" wine winecfg -v win10
