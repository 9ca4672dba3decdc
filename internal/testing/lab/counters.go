package lab

import (
	"errors"

	"github.com/prometheus/procfs"
)

// EchoReplies returns how many answers to ping the box's kernel has received. Its agent must be running.
func (b *Box) EchoReplies() (int, error) {
	process, err := procfs.NewProc(b.PID())
	if err != nil {
		return 0, err
	}
	v4, err4 := process.Snmp()
	v6, err6 := process.Snmp6()
	if err := errors.Join(err4, err6); err != nil {
		return 0, err
	}
	return int(*v4.InEchoReps + *v6.InEchoReplies), nil
}
