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

// ShareMounts lets the test and the box see each other's later mounts in the box's directory. Call it before Start.
func (b *Box) ShareMounts() error {
	if err := unix.Mount(b.Dir, b.Dir, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("bind %s: %w", b.Dir, err)
	}
	return unix.Mount("", b.Dir, "", unix.MS_SHARED, "")
}

// Wipe gives a stopped box an empty state directory, as after replacing its disk.
func (b *Box) Wipe() error {
	if err := removeTree(b.StateDir); err != nil {
		return err
	}
	return os.Mkdir(b.StateDir, 0o700)
}

// UseSmallDisk puts a box's state directory, empty, on a disk of the given size. Call it before Start.
func (b *Box) UseSmallDisk(size int) error { return SmallDisk(b.StateDir, size) }

// FillDisk takes up all the room that is left on the box's small disk.
func (b *Box) FillDisk() error {
	var own, parent unix.Stat_t
	if err := errors.Join(unix.Stat(b.StateDir, &own), unix.Stat(b.Dir, &parent)); err != nil {
		return err
	}
	if own.Dev == parent.Dev {
		return fmt.Errorf("box %s is on the machine's own disk; call UseSmallDisk first", b.Name)
	}
	file, err := os.OpenFile(b.fillerPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	for page := make([]byte, os.Getpagesize()); err == nil; {
		_, err = file.Write(page)
	}
	if errors.Is(err, unix.ENOSPC) {
		err = nil
	}
	return errors.Join(err, file.Close())
}

// FreeDisk undoes FillDisk.
func (b *Box) FreeDisk() error { return os.Remove(b.fillerPath()) }

func (b *Box) fillerPath() string { return filepath.Join(b.StateDir, "filler") }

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
