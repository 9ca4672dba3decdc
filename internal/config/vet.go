package config

// Vet returns the faults of content as the file at path. It looks at no
// variable, key or program, and starts no process, so it is safe on text that
// a stranger wrote.
func Vet(path, content string) Faults {
	root, faults := parse(path, content)
	if faults != nil {
		return faults
	}
	r := newReader(path)
	return r.report(r.settings(r.fileLayer(root))).Faults
}

// Room returns how many entries the list under a key can have.
func Room(key string) int {
	switch key {
	case "supervisors":
		return maxSupervisors
	case "required":
		return maxGroups
	case "checks":
		return maxChecks
	case "virtual_addresses":
		return maxAddresses
	}
	return maxEntries
}
