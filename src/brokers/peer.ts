/** Loads a broker's client library. `install` names the packages that the user has to add if it is missing. */
export function loadPeer<Module>(load: () => Module, install: string): Module {
  try {
    return load();
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new Error(`This broker needs a client library. Install it with: npm install ${install}`, { cause });
  }
}
