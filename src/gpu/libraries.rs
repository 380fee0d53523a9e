//! Finds cuBLAS and NVRTC.
//!
//! cudarc would take the first library of any version that the system's loader offers. That may be
//! an old toolkit's, or too new for the driver, and it is never one of NVIDIA's PyPI packages.

use std::env;
use std::path::{Path, PathBuf};

use libloading::Library;

use super::error::{GpuError, Result};

/// The major versions of CUDA that are supported, newest first. A driver runs the libraries of its
/// own version and of older ones.
pub(super) const VERSIONS: [i32; 2] = [13, 12];
/// Where the PyPI packages put their libraries, below `site-packages/nvidia`.
const PACKAGES: [&str; 4] = ["", "cu13/lib", "cublas/lib", "cuda_nvrtc/lib"];

/// Loads `lib<name>.so` in a version that the driver can run, and never unloads it. Its dependency
/// `companion` is loaded first, since the system's loader would not look for that in the same
/// folder.
pub(super) fn load(
    name: &str,
    companion: &str,
    folders: &[PathBuf],
    driver: i32,
) -> Result<&'static Library> {
    let versions = VERSIONS.into_iter().filter(|&version| version <= driver);
    let file_of = |name, version| format!("lib{name}.so.{version}");
    let mut broken = String::new();
    for folder in folders {
        for version in versions.clone() {
            let (path, prefix) = (folder.join(file_of(name, version)), file_of(companion, version));
            children(folder, &prefix).for_each(|companion| _ = open(&companion));
            match open(&path) {
                Ok(library) => return Ok(library),
                Err(error) if path.exists() => broken = format!(" ({error})"),
                Err(_) => {}
            }
        }
    }
    let files = Vec::from_iter(versions.map(|version| file_of(name, version))).join(" or ");
    Err(GpuError(format!(
        "{files} could not be loaded{broken}; run `pip install 'nmf-service[gpu]'`, install the CUDA toolkit, or name its folder in NMF_CUDA_PATH"
    )))
}

fn open(path: &Path) -> Result<&'static Library> {
    // SAFETY: loading runs the library's initialisers, and NVIDIA's ask nothing of the caller.
    Ok(Box::leak(Box::new(unsafe { Library::new(path) }?)))
}

/// The folders to search, in order. The empty path stands for the search path of the system's
/// loader.
pub(super) fn folders() -> Vec<PathBuf> {
    let named = env::var_os("NMF_CUDA_PATH").unwrap_or_default();
    let named = env::split_paths(&named).filter(|path| !path.as_os_str().is_empty());
    // A wheel puts the binary in its environment's `bin`, or in a folder of `site-packages`.
    let binary = env::current_exe().unwrap_or_default();
    let installed = binary.ancestors().nth(2).into_iter().flat_map(|root| {
        let pythons = children(&root.join("lib"), "python");
        pythons.map(|python| python.join("site-packages/nvidia")).chain([root.join("nvidia")])
    });
    let packages = named.chain(installed).flat_map(|root| PACKAGES.map(|below| root.join(below)));
    let toolkit = env::var_os("CUDA_HOME").map_or("/usr/local/cuda".into(), PathBuf::from);
    packages.chain([PathBuf::new(), toolkit.join("lib64")]).collect()
}

fn children(folder: &Path, prefix: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let (entries, prefix) = (folder.read_dir().into_iter().flatten().flatten(), prefix.to_owned());
    entries
        .filter(move |entry| entry.file_name().to_string_lossy().starts_with(&prefix))
        .map(|entry| entry.path())
}

/// Declares a struct of a library's functions, each of which returns a status that is 0 for
/// success.
macro_rules! functions {
    (struct $name:ident { $($function:ident($($argument:ty),* $(,)?);)* }) => {
        #[allow(non_snake_case)]
        #[derive(Clone, Copy)]
        pub struct $name {
            $($function: unsafe extern "C" fn($($argument),*) -> std::ffi::c_int,)*
        }

        impl $name {
            fn of(library: &'static libloading::Library) -> Result<Self> {
                // SAFETY: the signatures are those of NVIDIA's headers, alike in versions 12 and
                // 13, and the library is never unloaded.
                unsafe { Ok(Self { $($function: *library.get(stringify!($function))?,)* }) }
            }
        }
    };
}
pub(super) use functions;
