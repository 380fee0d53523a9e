//! Compiles CUDA C++ for the card at hand.

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::ptr::{null, null_mut};

use super::error::{GpuError, Result};
use super::libraries::{functions, load};

type Source = *mut c_void;

functions! {
    struct Nvrtc {
        nvrtcGetNumSupportedArchs(*mut c_int);
        nvrtcGetSupportedArchs(*mut c_int);
        nvrtcCreateProgram(
            *mut Source, *const c_char, *const c_char, c_int, *const *const c_char,
            *const *const c_char,
        );
        nvrtcCompileProgram(Source, c_int, *const *const c_char);
        nvrtcGetProgramLogSize(Source, *mut usize);
        nvrtcGetProgramLog(Source, *mut u8);
        nvrtcGetCUBINSize(Source, *mut usize);
        nvrtcGetCUBIN(Source, *mut u8);
        nvrtcGetPTXSize(Source, *mut usize);
        nvrtcGetPTX(Source, *mut u8);
        nvrtcDestroyProgram(*mut Source);
    }
}

impl Nvrtc {
    pub fn load(folders: &[PathBuf], driver: i32) -> Result<Self> {
        Self::of(load("nvrtc", "nvrtc-builtins", folders, driver)?)
    }

    /// Compiles `text` to machine code for a GPU of this compute `capability`, such as 90. If the
    /// GPU is newer than this NVRTC, the result is PTX, which the driver translates.
    pub fn compile(&self, text: &str, defines: &[String], capability: i32) -> Result<Vec<u8>> {
        let known = self.capabilities()?.into_iter().filter(|&known| known <= capability).max();
        let (target, size, content) = match known {
            Some(known) if known == capability => {
                (format!("sm_{known}"), self.nvrtcGetCUBINSize, self.nvrtcGetCUBIN)
            }
            Some(known) => (format!("compute_{known}"), self.nvrtcGetPTXSize, self.nvrtcGetPTX),
            None => return Err(GpuError("the card is too old for this NVRTC".into())),
        };
        let c_string = |text: String| CString::new(text).expect("it has no NUL");
        let options = defines.iter().map(|define| format!("-D{define}"));
        let options = options.chain(["-std=c++17".into(), format!("-arch={target}")]);
        let (options, text) = (Vec::from_iter(options.map(c_string)), c_string(text.into()));
        let options = Vec::from_iter(options.iter().map(|option| option.as_ptr()));
        // SAFETY: the strings outlive the calls, each output has the size that NVRTC has just
        // given, and the source is not used after it is destroyed.
        unsafe {
            let mut source = null_mut();
            checked((self.nvrtcCreateProgram)(
                &mut source,
                text.as_ptr(),
                null(),
                0,
                null(),
                null(),
            ))?;
            let status =
                (self.nvrtcCompileProgram)(source, options.len() as c_int, options.as_ptr());
            let (size, content) = match status {
                0 => (size, content),
                _ => (self.nvrtcGetProgramLogSize, self.nvrtcGetProgramLog),
            };
            let mut bytes = 0;
            let output = checked(size(source, &mut bytes)).and_then(|()| {
                let mut output = vec![0; bytes];
                checked(content(source, output.as_mut_ptr())).map(|()| output)
            });
            (self.nvrtcDestroyProgram)(&mut source);
            if status == 0 {
                return output;
            }
            let log = String::from_utf8_lossy(&output?).into_owned();
            Err(GpuError(format!("NVRTC failed: {}", log.trim_end_matches(['\0', '\n']))))
        }
    }

    fn capabilities(&self) -> Result<Vec<i32>> {
        let mut count = 0;
        // SAFETY: the list has the length that NVRTC has just given.
        unsafe {
            checked((self.nvrtcGetNumSupportedArchs)(&mut count))?;
            let mut all = vec![0; count as usize];
            checked((self.nvrtcGetSupportedArchs)(all.as_mut_ptr())).map(|()| all)
        }
    }
}

fn checked(status: c_int) -> Result<()> {
    if status == 0 { Ok(()) } else { Err(GpuError(format!("NVRTC failed with status {status}"))) }
}
