package statefile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

// LockDirectory creates a state directory if need be, and keeps other agents
// out of it. The directory itself is locked, which needs no room on its disk.
func LockDirectory(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the state directory (check `state_dir`): %w", err)
	}
	file, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot open the state directory (check `state_dir`): %w", err)
	}
	if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return file, nil
	} else if errors.Is(err, syscall.EWOULDBLOCK) {
		err = fmt.Errorf("another agent uses %s; stop it, or give this one another `state_dir`", dir)
	}
	return nil, errors.Join(err, file.Close())
}
