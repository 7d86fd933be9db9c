// Where the page's data comes from: the supervisor's API, or the report's own file. Both answer alike.

class NeedsToken extends Error {}

const EXPORT_PATIENCE_MS = 600000; // a million batteries are over 100 MB

const queryString = (query) => new URLSearchParams(Object.entries(query).filter(([, value]) => value !== ""));

// Addresses are relative, so the page also works under a proxy's path.
async function ask(address, patienceMs = 15000) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(patienceMs) });
  if (response.status === 401) throw new NeedsToken();
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response;
}

const askJson = async (address) => (await ask(address))?.json();

const liveSource = {
  live: true,
  fleet: () => askJson("api/fleet"),
  batteries: (query) => askJson(`api/batteries?${queryString(query)}`),
  battery: (id) => askJson(`api/batteries/?id=${encodeURIComponent(id)}`),
  csv: async (query) => (await ask(`api/batteries.csv?${queryString(query)}`, EXPORT_PATIENCE_MS)).blob(),
};

function reportSource({ fleet, batteries }) {
  return {
    live: false,
    listed: batteries.length,
    fleet: () => fleet,
    battery: (id) => batteries.find((battery) => battery.battery_id === id),
    batteries({ search, status, silent, battery_type, sort, descending, offset, limit }) {
      const found = batteries.filter(
        (battery) =>
          battery.battery_id.toLowerCase().includes(search.toLowerCase()) &&
          (!status || battery.status === status) &&
          (!silent || battery.silent) &&
          (!battery_type || battery.battery_type === battery_type),
      );
      const ordered = (a, b) => (descending ? -1 : 1) * ((a > b) - (a < b));
      if (sort !== "attention") found.sort((a, b) => (a[sort] == null) - (b[sort] == null) || ordered(a[sort], b[sort]));
      else if (descending) found.reverse();
      return { total: found.length, batteries: found.slice(offset, offset + limit) };
    },
  };
}
