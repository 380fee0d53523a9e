//! The GPUs that this process may use, and whether each has passed its self-check.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::blocking::spawn_blocking;
use crate::factorize::{Card, check_gpu};
use crate::gpu::Cuda;
use crate::memory::Budget;

/// A GPU that has failed its self-check gets another after this long. It may only have been full.
const CHECK_AGAIN_AFTER: Duration = Duration::from_secs(60);

/// What NMF_GPUS says.
#[derive(Clone)]
pub enum Selection {
    All,
    These(Vec<usize>),
}

impl Selection {
    pub const NONE: Self = Self::These(Vec::new());

    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text.trim() {
            // Compose files pass on a variable that is not set as an empty one.
            "all" | "" => Ok(Self::All),
            "none" => Ok(Self::NONE),
            list => {
                let numbers = list.split(',').map(|number| number.trim().parse::<usize>());
                let numbers: Result<std::collections::BTreeSet<_>, _> = numbers.collect();
                let numbers =
                    numbers.map_err(|_| "it must be all, none, or numbers such as 0,2")?;
                Ok(Self::These(numbers.into_iter().collect()))
            }
        }
    }
}

/// Each GPU's number, with the GPU or why it could not be opened. Or why there are none at all.
pub type Found = Result<Vec<(usize, Result<Arc<Device>, String>)>, String>;

#[derive(Clone)]
pub struct Devices {
    selection: Selection,
    most_bytes: u64,
    found: Arc<OnceLock<Found>>,
}

pub struct Device {
    pub number: usize,
    pub card: Card,
    pub memory: Budget,
    /// Why it is not used, and when it is to be checked again.
    fault: Mutex<Option<(String, Instant)>>,
}

impl Devices {
    /// Of each GPU's memory, up to `most_bytes` will be used. Nothing is loaded yet.
    pub fn new(selection: Selection, most_bytes: Option<u64>) -> Self {
        Self { selection, most_bytes: most_bytes.unwrap_or(u64::MAX), found: Arc::default() }
    }

    /// For a process without workers.
    pub fn unused() -> Self {
        let found = OnceLock::from(Err("this process serves only the API".into()));
        Self { found: Arc::new(found), ..Self::new(Selection::NONE, None) }
    }

    /// Loads CUDA and checks each GPU, which takes seconds, unless that has been done.
    pub fn find_blocking(&self) -> &Found {
        self.found.get_or_init(|| {
            let found = self.search();
            if let Err(why) = &found {
                tracing::info!(why, "no GPU is used");
            }
            found
        })
    }

    pub async fn find(&self) {
        let devices = self.clone();
        let _ = spawn_blocking(move || _ = devices.find_blocking()).await;
    }

    pub fn are_found(&self) -> bool {
        self.found.get().is_some()
    }

    fn search(&self) -> Found {
        if matches!(&self.selection, Selection::These(numbers) if numbers.is_empty()) {
            return Err("NMF_GPUS is none".into());
        }
        let cuda = Cuda::load().map_err(|error| error.to_string())?;
        let numbers = match &self.selection {
            Selection::All => Vec::from_iter(0..cuda.count),
            Selection::These(numbers) => numbers.clone(),
        };
        let open = |number| {
            let gpu = cuda.open(number, self.most_bytes).map_err(|error| error.to_string());
            let gpu = gpu.inspect_err(|why| tracing::warn!(number, why, "a GPU is not used"))?;
            let (memory, fault) = (Budget::new(gpu.memory, 0), Mutex::default());
            let device = Device { number, card: Card::new(gpu), memory, fault };
            device.check();
            Ok(Arc::new(device))
        };
        Ok(std::thread::scope(|scope| {
            let opening =
                Vec::from_iter(numbers.iter().map(|&number| scope.spawn(move || open(number))));
            let opened = opening.into_iter().map(|thread| {
                thread.join().unwrap_or_else(|_| Err("its self-check stopped on a bug".into()))
            });
            numbers.iter().copied().zip(opened).collect()
        }))
    }

    /// Those that could be opened, whatever their state.
    pub fn all(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.found
            .get()
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|(_, device)| device.as_ref().ok())
    }

    pub fn usable(&self) -> impl Iterator<Item = &Arc<Device>> {
        self.all().filter(|device| device.fault().is_none())
    }

    /// The memory of the largest that is usable.
    pub fn largest(&self) -> Option<u64> {
        self.usable().map(|device| device.memory.total).max()
    }

    pub fn why_none(&self) -> String {
        let of_one = |(number, device): &(usize, Result<Arc<Device>, String>)| {
            let why = device.as_ref().map_or_else(|why| Some(why.clone()), |device| device.fault());
            format!("GPU {number}: {}", why.unwrap_or("it is too small".into()))
        };
        match self.found.get() {
            Some(Ok(all)) if !all.is_empty() => Vec::from_iter(all.iter().map(of_one)).join("; "),
            Some(Err(why)) => why.clone(),
            _ => "the driver shows no GPU".into(),
        }
    }
}

impl Device {
    fn state(&self) -> MutexGuard<'_, Option<(String, Instant)>> {
        self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Why it is not used.
    pub fn fault(&self) -> Option<String> {
        self.state().as_ref().map(|(why, _)| why.clone())
    }

    /// It takes no further work until it has passed its self-check again.
    pub fn note_error(&self, error: &impl ToString) {
        self.state().get_or_insert_with(|| (error.to_string(), Instant::now()));
    }

    /// Whether its next self-check is due. If so, the caller must do that.
    pub fn take_due_check(&self) -> bool {
        let mut state = self.state();
        let due = state.as_mut().map(|(_, due)| due).filter(|due| **due <= Instant::now());
        due.map(|due| *due = Instant::now() + CHECK_AGAIN_AFTER).is_some()
    }

    /// Blocks. Nothing else may be using it.
    pub fn check(&self) {
        let Self { number, card, memory, .. } = self;
        let fault = check_gpu(card).err().map(|error| format!("it failed its self-check: {error}"));
        match &fault {
            None => tracing::info!(
                number,
                name = card.gpu.name,
                memory = memory.total,
                "a GPU is ready"
            ),
            Some(why) => tracing::warn!(number, why, "a GPU is not used"),
        }
        *self.state() = fault.map(|why| (why, Instant::now() + CHECK_AGAIN_AFTER));
    }
}
