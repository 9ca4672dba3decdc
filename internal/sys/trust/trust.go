// Package trust tells whether only root can change a file, which is what root
// must know before it obeys or runs one.
package trust

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// maxLinks is the kernel's limit on the symbolic links in one path.
const maxLinks = 40

// Error says which part of a path another user can change.
type Error struct {
	Problem, Mend string
	Absent        bool // the file is not there yet
}

func (e *Error) Error() string { return e.Problem + "; " + e.Mend }

// File returns an [Error] if a user other than root can change what the
// absolute path leads to: by writing the file, or by replacing it or any
// directory or link on the way. A file that only root could create passes.
func File(path string) error {
	dir, rest, links := "/", strings.Split(path, "/"), 0
	for len(rest) > 0 {
		next := filepath.Join(dir, rest[0])
		rest = rest[1:]
		info, err := os.Lstat(next)
		if errors.Is(err, fs.ErrNotExist) {
			return uncreatable(dir, next)
		} else if err != nil {
			return err
		}
		if err := judge(next, info); err != nil {
			return err
		}
		if info.Mode()&fs.ModeSymlink == 0 {
			dir = next
			continue
		}
		target, err := os.Readlink(next)
		if links++; err != nil {
			return err
		} else if links > maxLinks {
			return &fs.PathError{Op: "follow", Path: path, Err: syscall.ELOOP}
		}
		if rest = append(strings.Split(target, "/"), rest...); filepath.IsAbs(target) {
			dir = "/"
		}
	}
	return nil
}

func judge(path string, info fs.FileInfo) error {
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || stat.Uid != 0 {
		return &Error{Problem: path + " does not belong to root", Mend: "run chown root on it"}
	}
	// A link's mode means nothing, and in a sticky directory nobody can replace
	// root's entries. A user whom an ACL lets write shows in the group's bit.
	harmless := info.Mode()&fs.ModeSymlink != 0 || info.IsDir() && info.Mode()&fs.ModeSticky != 0
	if writable(info) && !harmless {
		return &Error{Problem: path + " can be written by users other than root", Mend: "run chmod go-w on it"}
	}
	return nil
}

func writable(info fs.FileInfo) bool { return info.Mode()&0o022 != 0 }

func uncreatable(dir, missing string) error {
	info, err := os.Lstat(dir)
	if err == nil && writable(info) {
		return &Error{Problem: missing + " does not exist, and other users can create it", Mend: "keep it in a directory of root's", Absent: true}
	}
	return err
}
