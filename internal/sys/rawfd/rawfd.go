// Package rawfd makes system calls that do not wait.
package rawfd

import "syscall"

// Now calls f with the descriptor of a connection in Go's poller, ready or not.
func Now(conn syscall.Conn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return Control(raw, f)
}

// Control is [Now] for a connection that is being dialled.
func Control(raw syscall.RawConn, f func(fd int) error) (err error) {
	if failure := raw.Control(func(fd uintptr) { err = f(int(fd)) }); failure != nil {
		return failure
	}
	return err
}
