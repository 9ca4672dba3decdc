package rawfd

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls here are those of a heartbeat. They are made without telling Go's
// scheduler, which would wake its monitor thread at a greater cost than the call's.
// A call that waited would hold up the whole process at the next collection, so
// each is only for descriptors on which it cannot wait.

// SetTimer sets a timerfd to ring once, at or after so many nanoseconds, as the flags say.
func SetTimer(fd, flags int, nanoseconds int64) {
	// Zero would stop the timer. With a timerfd the call cannot fail.
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(max(nanoseconds, 1))}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(fd), uintptr(flags), uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
}

// Ready fills events with what is ready in an epoll set, and returns those.
func Ready(epoll int, events []unix.EpollEvent) []unix.EpollEvent {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return events[:n]
}

// ReadStart reads a file from its start, into buffer.
func ReadStart(fd int, buffer []byte) ([]byte, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_PREAD64, uintptr(fd), uintptr(unsafe.Pointer(&buffer[0])), uintptr(len(buffer)), 0, 0, 0)
	if errno != 0 {
		return nil, errno
	}
	return buffer[:n], nil
}

// Receive takes a waiting datagram from an IP socket, into buffer. A source on a
// link-local address has no zone.
func Receive(fd int, buffer []byte) (datagram []byte, from netip.Addr, err error) {
	var source unix.RawSockaddrInet6
	size := uint32(unix.SizeofSockaddrInet6)
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&buffer[0])), uintptr(len(buffer)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&source)), uintptr(unsafe.Pointer(&size)))
	switch {
	case errno != 0:
		return nil, from, errno
	case source.Family == unix.AF_INET:
		return buffer[:n], netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&source)).Addr), nil
	}
	return buffer[:n], netip.AddrFrom16(source.Addr).Unmap(), nil
}

// Send sends a datagram with its control message, which may be empty. zone is the
// index of the interface for a link-local address.
func Send(fd int, datagram, control []byte, to netip.AddrPort, zone uint32) error {
	var port [2]byte
	binary.BigEndian.PutUint16(port[:], to.Port())
	to4 := unix.RawSockaddrInet4{Family: unix.AF_INET, Port: binary.NativeEndian.Uint16(port[:])}
	to6 := unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: to4.Port, Addr: to.Addr().As16(), Scope_id: zone}
	data := unix.Iovec{Base: unsafe.SliceData(datagram)}
	message := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&to6)), Namelen: unix.SizeofSockaddrInet6, Iov: &data, Iovlen: 1, Control: unsafe.SliceData(control)}
	if to.Addr().Is4() {
		to4.Addr, message.Name, message.Namelen = to.Addr().As4(), (*byte)(unsafe.Pointer(&to4)), unix.SizeofSockaddrInet4
	}
	data.SetLen(len(datagram))
	message.SetControllen(len(control))
	if _, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_DONTWAIT); errno != 0 {
		return errno
	}
	return nil
}
