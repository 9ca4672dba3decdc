package lab

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// DiskState is how a box's disk answers fsync and fdatasync. Reads and plain writes always work, as they
// do from the page cache of a real box.
type DiskState int

// The states of a disk.
const (
	DiskWorks DiskState = iota
	// DiskStalls blocks each call until the state changes.
	DiskStalls
	// DiskFails answers each call with an I/O error.
	DiskFails
)

// SetDisk changes how the disk treats the box's agent and its children, now and after restarts. It
// needs Options.FaultyDisks.
func (b *Box) SetDisk(state DiskState) error {
	if !b.lab.options.FaultyDisks {
		return errors.New("the lab was made without FaultyDisks")
	}
	b.disk.mu.Lock()
	defer b.disk.mu.Unlock()
	b.disk.state = state
	b.disk.answer()
	return nil
}

// WaitDiskStalled waits until a process of the box is stuck on its stalled disk.
func (b *Box) WaitDiskStalled() error {
	return Wait("a write to stall on "+b.Name, func() error {
		b.disk.mu.Lock()
		defer b.disk.mu.Unlock()
		if len(b.disk.waiting) == 0 {
			return errNotYet
		}
		return nil
	})
}

// faultyDisk has the kernel ask it about each sync of the programs that it starts: seccomp_unotify(2).
// That needs neither root nor a block device.
type faultyDisk struct {
	mu      sync.Mutex
	state   DiskState
	waiting map[syncCall]bool
}

type syncCall struct {
	listener int
	id       uint64
}

// start is called inside the box's namespace, on a thread that it uses up.
func (d *faultyDisk) start(cmd *Cmd) error {
	runtime.LockOSThread() // for good: a thread cannot shed its filter
	const isEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	rules := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: isEqual, K: unix.SYS_FSYNC, Jt: 2},
		{Code: isEqual, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	listener, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER,
		uintptr(unsafe.Pointer(&unix.SockFprog{Len: uint16(len(rules)), Filter: &rules[0]})))
	if errno != 0 {
		return fmt.Errorf("a faulty disk needs seccomp notifications: %w", errno)
	}
	go d.serve(int(listener))
	return cmd.Cmd.Start()
}

// serve returns when the last process under the filter has gone.
func (d *faultyDisk) serve(listener int) {
	for {
		ready := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, -1); errors.Is(err, unix.EINTR) {
			continue
		}
		if ready[0].Revents&unix.POLLIN == 0 {
			break
		}
		var request struct { // struct seccomp_notif
			id uint64
			_  [72]byte
		}
		// It fails if a signal has interrupted the call, which is then made again.
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&request))); errno == 0 {
			d.mu.Lock()
			d.waiting[syncCall{listener, request.id}] = true
			d.answer()
			d.mu.Unlock()
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.waiting, func(call syncCall, _ bool) bool { return call.listener == listener })
	_ = unix.Close(listener) // nothing was written to it
}

// answer lets the waiting calls go, unless the disk stalls. The caller holds the lock.
func (d *faultyDisk) answer() {
	if d.state == DiskStalls {
		return
	}
	for call := range d.waiting {
		response := struct { // struct seccomp_notif_resp
			id    uint64
			_     int64
			errno int32
			flags uint32
		}{id: call.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
		if d.state == DiskFails {
			response.errno, response.flags = -int32(unix.EIO), 0
		}
		// It fails only if the caller has stopped waiting.
		_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(call.listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&response)))
	}
	clear(d.waiting)
}
