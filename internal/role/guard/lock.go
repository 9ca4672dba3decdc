package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// lockName is an empty file in the state directory.
const lockName = "guard.lock"

// acquireLock takes the lock that an agent shares with its guard, and that is
// therefore held until both have gone. Without it, an old guard that is still
// releasing could undo what a new agent has just taken up.
func acquireLock(dir string, patience time.Duration, waiting func(time.Duration), log *slog.Logger) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(dir, lockName), os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("opening the guard's lock: %w", err)
	}
	limit := time.Now().Add(patience)
	var told time.Time
	for attempt := 0; ; attempt++ {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		switch {
		case err == nil:
			return file, nil
		case !errors.Is(err, unix.EWOULDBLOCK):
			return nil, errors.Join(fmt.Errorf("locking %s: %w", file.Name(), err), file.Close())
		case time.Now().After(limit):
			err = fmt.Errorf("another agent or its guard has held %s for %s; find it with fuser and end it", file.Name(), patience)
			return nil, errors.Join(err, file.Close())
		case attempt == 0:
			log.Info("Waiting for the previous agent's guard to finish demoting.")
		}
		if waiting != nil && time.Since(told) >= time.Second {
			told = time.Now()
			waiting(time.Until(limit) + startPatience)
		}
		time.Sleep(pollEvery)
	}
}
