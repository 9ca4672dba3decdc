package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Namespace is a network stack of its own, with loopback up. Its methods may be called concurrently.
type Namespace struct {
	fd     netns.NsHandle
	handle *netlink.Handle
}

// NewNamespace makes a network namespace. IPv6 duplicate detection is left on, as on a real box.
func NewNamespace() (*Namespace, error) {
	if err := checkSandbox(); err != nil {
		return nil, err
	}
	n := &Namespace{fd: netns.None()}
	err := onSpareThread(func() (err error) {
		if n.fd, err = netns.New(); err != nil {
			return fmt.Errorf(forbidden, err)
		}
		n.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err == nil {
		// A new namespace inherits the machine's IPv4 settings; results must not depend on them.
		err = errors.Join(n.SetUp("lo"),
			n.Sysctl("net/ipv4/conf/all/rp_filter", "0"), n.Sysctl("net/ipv4/conf/default/rp_filter", "0"))
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// onSpareThread calls f on a thread whose network namespace f may change.
func onSpareThread(f func() error) error {
	done := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread stands for the whole process in /proc, and cannot be thrown away.
			done <- onSpareThread(f)
			runtime.UnlockOSThread()
			return
		}
		home, err := netns.Get()
		if err != nil {
			done <- err
			return
		}
		err = errors.New("the function given to Do ended its goroutine")
		defer func() {
			// From a user namespace there is no way home. The thread then ends with the goroutine.
			if netns.Set(home) == nil {
				runtime.UnlockOSThread()
			}
			if closeErr := home.Close(); err == nil {
				err = closeErr
			}
			done <- err
		}()
		err = f()
	}()
	return <-done
}

// Do calls f inside the namespace. Sockets that f opens and processes that it starts stay there.
// Goroutines that it starts do not run there.
func (n *Namespace) Do(f func() error) error {
	return onSpareThread(func() error {
		if err := netns.Set(n.fd); err != nil {
			return fmt.Errorf("enter the namespace: %w", err)
		}
		return f()
	})
}

// DoWithSys is Do with a /sys that shows this namespace's links, as on a real box. Where sysfs may
// not be mounted, /sys stays the machine's. The other mounts are those of the moment, but see [Box.ShareMounts].
func (n *Namespace) DoWithSys(f func() error) error {
	return n.Do(func() error {
		runtime.LockOSThread() // for good: the thread's mounts end with it
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return fmt.Errorf("make a mount namespace: %w", err)
		}
		if err := unix.Mount("", "/sys", "", unix.MS_PRIVATE, ""); err != nil {
			return fmt.Errorf("detach /sys: %w", err)
		}
		if err := unix.Mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil && !errors.Is(err, unix.EPERM) {
			return fmt.Errorf("mount /sys: %w", err)
		}
		return f()
	})
}

// FD returns the namespace's file descriptor, valid until Close.
func (n *Namespace) FD() int { return int(n.fd) }

// Netlink returns a handle inside the namespace, for whatever the helpers do not cover.
func (n *Namespace) Netlink() *netlink.Handle { return n.handle }

// Sysctl sets a kernel parameter, named by its path: "net/ipv4/ip_forward".
func (n *Namespace) Sysctl(name, value string) error {
	return n.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys", name), []byte(value), 0) })
}

// Close kills the processes in the namespace and lets go of it.
func (n *Namespace) Close() error {
	if !n.fd.IsOpen() {
		return nil
	}
	err := n.KillProcesses()
	if n.handle != nil {
		n.handle.Close()
	}
	return errors.Join(err, n.fd.Close())
}

// Cmd is an [exec.Cmd] that starts inside a namespace.
type Cmd struct {
	*exec.Cmd
	namespace *Namespace
}

// Command prepares a program to run inside the namespace.
func (n *Namespace) Command(name string, args ...string) *Cmd {
	return &Cmd{Cmd: exec.Command(name, args...), namespace: n}
}

// Start starts the command.
func (c *Cmd) Start() error { return c.namespace.Do(c.Cmd.Start) }

// Run starts the command and waits for it.
func (c *Cmd) Run() error { return c.namespace.Do(c.Cmd.Run) }

// Output runs the command and returns its standard output.
func (c *Cmd) Output() ([]byte, error) {
	var out bytes.Buffer
	c.Stdout = &out
	err := c.Run()
	return out.Bytes(), err
}

// CombinedOutput runs the command and returns its standard output and standard error.
func (c *Cmd) CombinedOutput() ([]byte, error) {
	var out bytes.Buffer
	c.Stdout, c.Stderr = &out, &out
	err := c.Run()
	return out.Bytes(), err
}
