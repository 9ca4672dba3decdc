package resource

import (
	"context"
	"errors"
	"slices"
	"time"
)

// List is the role, or a part of it.
//
// The addresses come first in both directions, because clients wait for them;
// only the routes, which need them, are removed before. The duties start in order and stop in reverse.
type List struct {
	Addresses Resource // nil in a part that leaves them alone
	Routes    Resource // likewise
	Duties    []Resource

	stopWithin time.Duration
}

// Find returns the resource of that name, or nil.
func (l List) Find(name Name) Resource {
	switch name {
	case Addresses:
		return l.Addresses
	case Routes:
		return l.Routes
	}
	if i := slices.IndexFunc(l.Duties, func(r Resource) bool { return r.Name() == name }); i >= 0 {
		return l.Duties[i]
	}
	return nil
}

// Only returns the part of the list whose names pass the test.
func (l List) Only(wanted func(Name) bool) List {
	if !wanted(Addresses) {
		l.Addresses = nil
	}
	if !wanted(Routes) {
		l.Routes = nil
	}
	l.Duties = slices.DeleteFunc(slices.Clone(l.Duties), func(r Resource) bool { return !wanted(r.Name()) })
	return l
}

// Without returns the part of the list that is not in the other.
func (l List) Without(other List) List {
	return l.Only(func(name Name) bool { return other.Find(name) == nil })
}

// Take adds the addresses and the routes. It is the fast path of a failover.
func (l List) Take(ctx context.Context) error {
	if err := l.Addresses.Start(ctx); err != nil {
		return err
	}
	return l.Routes.Start(ctx)
}

// Start starts the duties, and tells outcome how each start went. A failure holds
// back the rest only if it is a [Prerequisite]'s. So does the end of ctx, and so
// does lost, which tells whether another process has begun to release the role.
func (l List) Start(ctx context.Context, lost func() bool, outcome func(Resource, error)) error {
	var failures []error
	for _, r := range l.Duties {
		if ctx.Err() != nil || lost() {
			break
		}
		err := r.Start(ctx)
		if lost() {
			// This start may have come after the other process's stop.
			return errors.Join(err, r.Stop(context.WithoutCancel(ctx)))
		}
		if ctx.Err() == nil {
			outcome(r, err)
		}
		failures = append(failures, err)
		if _, needed := r.(Prerequisite); needed && err != nil {
			break
		}
	}
	return errors.Join(failures...)
}

// Failure is a resource that has not stopped.
type Failure struct {
	Resource Resource
	Err      error
}

// Failures are in the order of the list. None means that everything stopped.
type Failures []Failure

// Of returns why the resource of that name has not stopped, or nil.
func (fs Failures) Of(name Name) error {
	if i := slices.IndexFunc(fs, func(f Failure) bool { return f.Resource.Name() == name }); i >= 0 {
		return fs[i].Err
	}
	return nil
}

// Err joins the errors.
func (fs Failures) Err() error {
	var all []error
	for _, f := range fs {
		all = append(all, f.Err)
	}
	return errors.Join(all...)
}
