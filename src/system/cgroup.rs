//! The memory limit that a container or a batch scheduler sets through Linux control groups.

use std::fs::read_to_string;
use std::path::Path;

/// The least limit of this process's group and of all groups above it, in either version of
/// cgroups. `root` is `/`, except in tests.
pub fn memory_limit(root: &Path) -> Option<u64> {
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_else(|_| "0::/".into());
    let mounts = read_to_string(root.join("proc/self/mountinfo")).unwrap_or_default();
    groups.lines().filter_map(|line| limit_of_group(root, &mounts, line)).min()
}

/// `line` is `id:controllers:path`. Version 2 lists no controllers.
fn limit_of_group(root: &Path, mounts: &str, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let (kind, file, usual_place) = match controllers {
        "" => ("cgroup2", "memory.max", "/sys/fs/cgroup"),
        list if has_memory(list) => ("cgroup", "memory.limit_in_bytes", "/sys/fs/cgroup/memory"),
        _ => return None,
    };
    let places = mounts.lines().filter_map(|mount| {
        let (place, system) = mount.split_once(" - ")?;
        let place: Vec<_> = place.split(' ').collect();
        let system: Vec<_> = system.split(' ').collect();
        let is_ours = system[0] == kind && (kind == "cgroup2" || has_memory(system.get(2)?));
        is_ours.then_some((*place.get(3)?, *place.get(4)?))
    });
    let limit_at = |(mounted_group, place): (&str, &str)| {
        // A container may see only its own branch of the tree.
        let below = Path::new(group).strip_prefix(mounted_group).unwrap_or(Path::new(""));
        let top = root.join(place.trim_start_matches('/'));
        let read = |group| read_to_string(top.join(group).join(file)).ok()?.trim().parse().ok();
        below.ancestors().filter_map(read).min()
    };
    places.chain([("/", usual_place)]).filter_map(limit_at).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_in(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        memory_limit(root.path())
    }

    #[test]
    fn a_slurm_job_under_version_2_has_its_limit_above_its_task() {
        let mut files = vec![
            ("proc/self/cgroup", "0::/slurm.scope/job_7/step_0/task_0\n"),
            ("sys/fs/cgroup/slurm.scope/job_7/step_0/task_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm.scope/job_8/memory.max", "1\n"),
        ];
        assert_eq!(limit_in(&files), None);
        files.push(("sys/fs/cgroup/slurm.scope/job_7/memory.max", "4000\n"));
        files.push(("sys/fs/cgroup/slurm.scope/memory.max", "9000\n"));
        assert_eq!(limit_in(&files), Some(4000));
    }

    #[test]
    fn version_1_is_found_wherever_it_is_mounted() {
        let files = [
            ("proc/self/cgroup", "5:cpu:/other\n4:memory,hugetlb:/slurm/job_7/step_0\n0::/\n"),
            ("proc/self/mountinfo", "3 2 0:9 / /cg/mem rw shared:1 - cgroup none rw,memory\n"),
            ("cg/mem/slurm/job_7/step_0/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/mem/slurm/job_7/memory.limit_in_bytes", "2000\n"),
            ("cg/mem/other/memory.limit_in_bytes", "1\n"),
        ];
        assert_eq!(limit_in(&files), Some(2000));
    }

    #[test]
    fn a_container_sees_only_its_own_branch() {
        let files = [
            ("proc/self/cgroup", "4:memory:/docker/abc/inner\n"),
            ("proc/self/mountinfo", "3 2 0:9 /docker/abc /m ro - cgroup cgroup rw,memory\n"),
            ("m/memory.limit_in_bytes", "3000\n"),
            ("m/inner/memory.limit_in_bytes", "2500\n"),
        ];
        assert_eq!(limit_in(&files), Some(2500));
        assert_eq!(limit_in(&[("sys/fs/cgroup/memory.max", "700")]), Some(700));
    }
}
