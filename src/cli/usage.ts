import { parseArgs, type ParseArgsConfig } from 'node:util';

export const USAGE = `Usage: breakwater <command>

  init [FILE]      Write a commented config to start from

  start [FILE]     Run the gateway from a YAML or JSON file. SIGHUP reloads it.
    --watch          Also reload when the file or its certificates change
    --workers N      Serve from N processes, or "auto" for one on each core. Also with --to.

  start --to URL   Balance over these targets, with resilience on. Repeat --to for each.
    --port N         Default 8080
    --host ADDRESS   Default 127.0.0.1
    --admin-port N   Serve the status page and metrics on this loopback port

  check [FILE]     Report every error in a config file

  explain METHOD URL [FILE]
                   Show the route, policies and upstream URL that a request would get
    -H 'NAME: VALUE' A header of the request. Repeat -H for each.

  dev              Serve each service that calls announce() at /<name>/, on loopback
    --port N         Default 8080
    --admin-port N   For the status page. Default: any free port

  demo             Watch the gateway cope with failing services

  -h, --help       Show this text
  -v, --version    Show the version

FILE is ./breakwater.yaml unless you name another.
`;

/** The command line is wrong. */
export class UsageError extends Error {}

export function readArgs<Options extends NonNullable<ParseArgsConfig['options']>>(
  args: string[],
  options: Options,
): ReturnType<typeof parseArgs<{ options: Options; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(`${(error as Error).message.split(/\.\s/, 1)[0]}.`);
  }
}

export function readPort(flag: string, value: string | undefined): number | undefined {
  if (value === undefined) return undefined;
  if (/^\d{1,5}$/.test(value) && Number(value) <= 65535) return Number(value);
  throw new UsageError(`${flag} takes a number from 0 to 65535, not "${value}".`);
}
