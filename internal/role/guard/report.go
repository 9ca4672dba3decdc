package guard

import (
	"errors"
	"fmt"
	"strings"

	"github.com/regent/regent/internal/role/resource"
)

// Report is what the guard's release left running, and why. It is empty if
// everything stopped.
type Report []struct {
	Name resource.Name
	Why  string
}

func newReport(failures resource.Failures) Report {
	report := make(Report, len(failures))
	for i, f := range failures {
		report[i].Name, report[i].Why = f.Resource.Name(), f.Err.Error()
	}
	return report
}

// Failures finds the reported resources in the agent's list.
func (r Report) Failures(list resource.List) (failures resource.Failures) {
	for _, entry := range r {
		err := errors.New(entry.Why)
		if rest, ok := strings.CutPrefix(entry.Why, resource.ErrAddressesRemain.Error()); ok {
			err = fmt.Errorf("%w%s", resource.ErrAddressesRemain, rest)
		}
		// The agent itself stops what a reload has taken off the list.
		if found := list.Find(entry.Name); found != nil {
			failures = append(failures, resource.Failure{Resource: found, Err: err})
		}
	}
	return failures
}
