package lab

import (
	"errors"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// EchoReplies returns how many answers to ping the box's kernel has received since the lab was made.
func (b *Box) EchoReplies() (count int, err error) {
	err = b.Do(func() error {
		thread, err := procfs.NewProc(unix.Gettid())
		if err != nil {
			return err
		}
		v4, err4 := thread.Snmp()
		v6, err6 := thread.Snmp6()
		if err := errors.Join(err4, err6); err != nil {
			return err
		}
		count = int(*v4.InEchoReps + *v6.InEchoReplies)
		return nil
	})
	return count, err
}
