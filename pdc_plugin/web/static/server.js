// Requests to the monitor. A failure is an Error whose message can be shown.
export const PATIENCE_MS = 3000;

export async function ask(path, { body, token, patience = PATIENCE_MS } = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const request = body ? { method: "POST", body: JSON.stringify(body), headers: { ...headers, "Content-Type": "application/json" } } : { headers };
  const answer = await fetch(path, { ...request, signal: AbortSignal.timeout(patience) }).catch(() => {
    throw new Error("The monitor did not answer.");
  });
  if (answer.ok) return answer.json();
  const { error } = await answer.json().catch(() => ({ error: answer.statusText }));
  throw Object.assign(new Error(error), { status: answer.status });
}

export const eventPath = (id, rest) => `api/v1/events/${encodeURIComponent(id)}/${rest}`;
