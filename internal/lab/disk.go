package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// SmallDisk mounts an empty file system of the given size in bytes on dir. Only the sandbox sees it.
// The caller unmounts it, unless dir is below a [TempDir].
func SmallDisk(dir string, size int) error {
	if err := checkSandbox(); err != nil {
		return err
	}
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=0700", size)); err != nil {
		return fmt.Errorf("mount a small disk on %s: %w", dir, err)
	}
	return nil
}

// removeTree is os.RemoveAll for a tree that may hold small disks.
func removeTree(root string) error {
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && unix.Unmount(path, unix.MNT_DETACH) == nil {
			return fs.SkipDir
		}
		return nil
	})
	return errors.Join(err, os.RemoveAll(root))
}
