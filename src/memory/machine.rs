//! How much memory this process may have.

use std::fs::read_to_string;
use std::path::Path;

/// The least of the machine's memory and the limits of this process's control groups.
pub fn detect() -> Option<u64> {
    let total = read_to_string("/proc/meminfo").ok()?;
    let total = total.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let total = total.trim_end_matches("kB").trim().parse::<u64>().ok()? * 1024;
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    Some(cgroup_limit(&groups, "/sys/fs/cgroup".as_ref()).map_or(total, |limit| limit.min(total)))
}

/// The lowest memory limit of the process's control groups and of their ancestors. `groups` is the
/// text of /proc/self/cgroup, with lines of `id:controllers:path`.
fn cgroup_limit(groups: &str, root: &Path) -> Option<u64> {
    let files = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        Some(Path::new(path).ancestors().map(move |group| root.join(group).join(file)))
    });
    files.flatten().filter_map(|file| read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_group_above_the_process_sets_its_limit() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "700\n"),
            ("memory.max", "900\n"),
            ("memory/memory.limit_in_bytes", "500\n"),
        ] {
            let file = root.path().join(file);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, limit).unwrap();
        }
        assert_eq!(cgroup_limit("0::/a/b\n", root.path()), Some(700));
        // In a container, the group that is named lies outside what is mounted.
        assert_eq!(cgroup_limit("5:cpu:/a\n4:memory:/docker/1\n", root.path()), Some(500));
        assert_eq!(cgroup_limit("5:cpu:/a\n", root.path()), None);
    }
}
