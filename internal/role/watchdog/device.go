package watchdog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	keepAlive = 0
	// magicClose, written last before a close, stops the timer. A close
	// without it, as when the agent dies, leaves the timer running.
	magicClose = 'V'

	// /dev/watchdog is another name for the first watchdog, with numbers of its own.
	legacyMajor, legacyMinor = 10, 130
	// memoryMajor is that of /dev/null and its like.
	memoryMajor = 1
)

// ErrNoWayOut says that the driver does not let a running timer be stopped.
var ErrNoWayOut = errors.New("its driver has nowayout set")

// device is an open watchdog, whose timer runs.
type device interface {
	// timeout is 0 if the driver does not tell.
	timeout() time.Duration
	feed() error
	// stop stops the timer. It may fail with [ErrNoWayOut].
	stop() error
	Close() error
}

type driver struct {
	*os.File
	// stopsOnClose says that the driver knows no magic close, so that the
	// timer stops whenever the device is closed.
	stopsOnClose bool
}

// open starts the device's timer.
func open(path string) (*driver, error) {
	if _, err := sysfsDir(path); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	switch {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%w; let the agent's user write to it", err)
	case errors.Is(err, unix.EBUSY):
		return nil, fmt.Errorf("%w; another program has it, perhaps systemd (RuntimeWatchdogSec)", err)
	case err != nil:
		return nil, err
	}
	info, err := unix.IoctlGetWatchdogInfo(int(file.Fd()))
	if err != nil {
		return nil, errors.Join(notWatchdog(path), file.Close())
	}
	return &driver{file, info.Options&unix.WDIOF_MAGICCLOSE == 0}, nil
}

func (d *driver) timeout() time.Duration {
	seconds, _ := unix.IoctlGetUint32(int(d.Fd()), unix.WDIOC_GETTIMEOUT)
	return time.Duration(seconds) * time.Second
}

func (d *driver) feed() error {
	_, err := d.Write([]byte{keepAlive})
	return err
}

func (d *driver) stop() error {
	// With nowayout the magic close is ignored in silence, but this is refused.
	err := unix.IoctlSetPointerInt(int(d.Fd()), unix.WDIOC_SETOPTIONS, unix.WDIOS_DISABLECARD)
	if errors.Is(err, unix.EBUSY) || attribute(d.Name(), "nowayout") == "1" {
		return ErrNoWayOut
	}
	_, err = d.Write([]byte{magicClose})
	return err
}

// Stop stops a timer that a dead process left running. It fails with EBUSY
// until the kernel has closed that process's files.
func Stop(path string) error {
	d, err := open(path)
	if err != nil {
		return err
	}
	return errors.Join(d.stop(), d.Close())
}

// Inspect says what is wrong with a configured device, if anything, and what to
// do. It does not open the device, since that would start the timer.
func Inspect(path string) (problem, mend string) {
	if path == "" {
		return "", ""
	}
	if _, err := sysfsDir(path); err != nil {
		if fault, ok := errors.AsType[*deviceError](err); ok {
			return fault.problem, fault.mend
		}
	}
	if attribute(path, "nowayout") == "1" {
		return path + " has nowayout set, so once this box has been active, stopping the agent resets it", "load the driver with nowayout=0"
	}
	return "", ""
}

// deviceError says why a path cannot serve as a watchdog.
type deviceError struct{ problem, mend string }

func (e *deviceError) Error() string { return e.problem + "; " + e.mend }

const pickAnother = "set watchdog.device to one such as /dev/watchdog"

// sysfsDir returns where the kernel describes the device, which need not exist.
// It fails for what can be seen not to be a watchdog.
func sysfsDir(path string) (string, error) {
	var info unix.Stat_t
	switch err := unix.Stat(path, &info); {
	case errors.Is(err, os.ErrNotExist), errors.Is(err, unix.ENOTDIR):
		return "", &deviceError{path + " does not exist", "load its driver, or softdog"}
	case err != nil:
		return "", fmt.Errorf("%s: %w", path, err)
	case info.Mode&unix.S_IFMT != unix.S_IFCHR:
		return "", &deviceError{path + " is not a device", pickAnother}
	}
	major, minor := unix.Major(info.Rdev), unix.Minor(info.Rdev)
	if major == legacyMajor && minor == legacyMinor {
		return "/sys/class/watchdog/watchdog0", nil
	}
	dir := fmt.Sprintf("/sys/dev/char/%d:%d", major, minor)
	class, err := os.Readlink(dir + "/subsystem")
	if major == memoryMajor || err == nil && filepath.Base(class) != "watchdog" {
		return "", notWatchdog(path)
	}
	return dir, nil
}

// attribute is empty if the kernel does not tell.
func attribute(path, name string) string {
	dir, err := sysfsDir(path)
	if err != nil {
		return ""
	}
	value, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(value))
}

func notWatchdog(path string) error {
	return &deviceError{path + " is not a watchdog", pickAnother}
}
