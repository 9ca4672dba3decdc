package lab

import "golang.org/x/sys/unix"

// socket opens a socket that never blocks inside the namespace.
func (n *Namespace) socket(family, kind, protocol int) (fd int, err error) {
	err = n.Do(func() (err error) {
		fd, err = unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
		return err
	})
	return fd, err
}

// growReceiveBuffer asks for a size beyond the machine's limit if allowed, and else for the limit.
func growReceiveBuffer(fd, size int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
}
