FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/workscape && /opt/workscape/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/workscape /opt/workscape
ENV PATH=/opt/workscape/bin:$PATH PYTHONUNBUFFERED=1
# A new volume takes its owner from this folder.
RUN useradd --uid 10001 --create-home workscape && install -d -o workscape -g workscape /data
USER workscape
WORKDIR /home/workscape
ENV WORKSCAPE_DATA=/data
EXPOSE 8000
CMD ["workscape", "serve", "--host", "0.0.0.0"]
