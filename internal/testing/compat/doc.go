// Package compat checks the present tree against each release in releases.txt. Run it with
// `make test-compat`; its tests need the build tag compat, and the git history.
//
// Whatever a release offered must keep working. The tests observe a release and the present tree in the
// same way, and each fact seen of the release must be seen of the tree too. The names to try come from
// the release's own help, reference configuration and manual, so a new release needs only its line in
// releases.txt.
//
// Neighbouring releases must also work in one cluster, and what a release stored must open whole. Those
// tests run the real binaries in the lab.
package compat
